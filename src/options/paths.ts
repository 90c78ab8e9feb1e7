// Paths as aria2 and shells write them.
import { homedir } from 'node:os'
import { basename, dirname, isAbsolute, join, resolve } from 'node:path'
import { UsageError } from '../util/errors.js'
import { quoted } from '../util/text.js'
import type { Settings } from './table.js'

/** `~`, `$HOME` or `${HOME}` at the start. A shell leaves the first alone after `--dir=`. */
export const withHome = (path: string): string => path.replace(/^(~|\$HOME|\$\{HOME\})(?=$|[\\/])/, homedir)

/** For a path in a file: also `${NAME}` anywhere, and `$NAME` as a whole first part. `$${` stands for `${`. */
export function withVariables(path: string): string {
  const variable = /\$\$\{|\$\{(\w+)\}|^\$(\w+)(?=$|[\\/])/g
  return withHome(path).replace(variable, (whole, braced?: string, bare?: string) => {
    const name = braced ?? bare
    if (name === undefined) return '${'
    const value: unknown = process.env[name]
    if (typeof value === 'string' && value !== '') return value
    if (bare) return whole
    throw new UsageError(`the variable ${name} is not set`)
  })
}

/** The text that `withVariables` reads back as this absolute path. */
export const withoutVariables = (path: string): string => path.replaceAll('${', () => '$${')

export const isStandardOutput = (out: string | undefined): boolean => out === '-' || out === '/dev/stdout'

const LEADS_UP = /(^|[\\/])\.\.([\\/]|$)/

/** An entry's `out`, which stays under its `dir`. */
export function underDir(out: string): string {
  const path = withHome(out).replace(/^([a-z]:(?=[\\/]))?[\\/]+/i, '')
  if (path === '' || LEADS_UP.test(path))
    throw new UsageError(`out must name a file inside dir, and ${quoted(out)} does not`)
  return path
}

/** The same place, by a whole `dir` and an `out` that stays under it. A typed `out` may lead anywhere. */
export function placeUnderDir(dir = '.', out?: string): { dir: string; out?: string } {
  if (!out || !(isAbsolute(out) || LEADS_UP.test(out))) return { dir: resolve(dir), out }
  const path = resolve(dir, out)
  return { dir: dirname(path), out: basename(path) }
}

/** An `out` that ends in a slash is a folder, in which the file keeps its own name. */
export function withFolderOut<T extends Settings>(settings: T): T {
  const { dir = '', out } = settings
  if (!out?.endsWith('/') && !(process.platform === 'win32' && out?.endsWith('\\'))) return settings
  return { ...settings, dir: isAbsolute(out) ? out : join(dir, out), out: undefined }
}
