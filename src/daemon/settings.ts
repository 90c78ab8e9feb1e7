import type { ClientOptions } from '../client.js'
import type { Options } from '../options/texts.js'
import type { LogLevel } from '../util/debug-log.js'
import type { LogSettings } from './log.js'

/** All that a daemon is started with. Paths are absolute, and it survives JSON. */
export interface DaemonSettings {
  readonly state: string
  readonly dir: string
  /** Files that no download may make or replace, though they lie in `dir`. */
  readonly reserved?: readonly string[]
  readonly rpcHost: string
  readonly rpcPort: number
  /** Default: the one kept in the state folder. */
  readonly rpcSecret?: string
  /** Callers need no secret. It must listen on loopback only, and hears no web page. */
  readonly isOpen?: boolean
  /** What `aria2.getVersion` says. Default: rootget's own. */
  readonly version?: string
  readonly allowedHosts: readonly string[]
  readonly allowedOrigins: readonly string[]
  /** The global options, before any that callers have changed. */
  readonly options: Options
  /** False with `--no-seed`. */
  readonly serves: boolean
  /** Folders to seed. Unlike those that callers add, they may lie anywhere. */
  readonly seeded: readonly {
    readonly path: string
    readonly catalog: boolean
    readonly allowEmpty?: boolean
  }[]
  readonly log: Pick<LogSettings, 'level' | 'maxBytes'>
  /** What `--log` asks for. */
  readonly debugLog?: { readonly path: string; readonly level: LogLevel }
  readonly client: Omit<ClientOptions, 'state' | 'onNote' | 'isOwner'>
}
