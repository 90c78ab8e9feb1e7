// What an entry of the table of options says.
import type { Kind } from './kinds.js'

/** `file`: it describes one download. `download`: it may also be a default for all. `client`: the whole node. */
export type Scope = 'file' | 'download' | 'client'

interface Details {
  /** Default: the entry's key, with dashes. */
  readonly flag?: string
  readonly short?: string
  /** aria2's name, if that is not the flag. Both are taken everywhere, and this one is stored. */
  readonly aria2?: string
  readonly default?: string
  /** aria2's default, if it is neither empty, false nor ours. It is never refused. `|` parts several. */
  readonly aria2Default?: string
  /** `aria2c` has the options of the other two as well. */
  readonly only?: 'get' | 'daemon' | 'aria2c'
  /** For one that only `aria2c` has: what to use elsewhere. */
  readonly instead?: string
  /** `owner`: only flags and the config file, never a list or an RPC caller. That is the default for `client`. */
  readonly setBy?: 'owner' | 'anyone'
  /** It has no bearing on what is written or trusted, so where it does not apply it is passed over, not refused. */
  readonly harmless?: true
  /** It acts when the download is added, and cannot change later. */
  readonly once?: true
  /** A download's own values join the shared ones, and do not replace them. */
  readonly adds?: true
  /** The help of its `--no-` form. */
  readonly no?: string
  readonly env?: string
  /** Left out of help and of the page. */
  readonly hidden?: true
}

export interface Declaration<T = unknown> extends Details {
  readonly kind: Kind<T>
  readonly scope: Scope
  readonly setBy: 'owner' | 'anyone'
  readonly help: string
}

const scoped =
  (scope: Scope) =>
  <T, More extends Details = object>(kind: Kind<T>, help: string, details?: More): Declaration<T> & More =>
    Object.assign({ kind, help, scope, setBy: scope === 'client' ? 'owner' : 'anyone' } as const, details)

export const file = scoped('file')
export const download = scoped('download')
export const client = scoped('client')
