// What aria2c does when a download starts or ends: its message, its hook, its row of the table, and the exit code.
import { spawn } from 'node:child_process'
import { isAbsolute, relative, resolve } from 'node:path'
import { isStandardOutput, withHome } from '../../options/paths.js'
import type { Settings } from '../../options/table.js'
import { ExitCode, fileError } from '../../util/errors.js'
import { isWithin } from '../../util/paths.js'
import type { Item, Result, Stat } from './formats.js'
import type { Screen } from './screen.js'

/** Rows of the table that are kept, of the complete downloads and of the others. */
export const MAX_ROWS = 1000

/** As aria2 gives it: the folder as it was typed, and then the name. */
function hookPath({ path, isUnnamed }: Item, dir: string | undefined): string {
  if (path === undefined || isUnnamed) return ''
  const isRelative = dir !== undefined && !isAbsolute(dir) && isAbsolute(path) && isWithin(resolve(dir), path)
  return isRelative ? `${dir}/${relative(dir, path)}` : path
}

export class Outcomes {
  completeCount = 0
  readonly #complete: Result[] = []
  readonly #others: Result[] = []
  #lastError: number | undefined
  #wasInterrupted = false

  constructor(
    private readonly flags: Settings,
    private readonly screen: Screen,
  ) {}

  get results(): Result[] {
    return [...this.#others, ...this.#complete]
  }

  /** The last failure's, else 7 if a download was stopped. */
  get exitCode(): number {
    return this.#lastError ?? (this.#wasInterrupted ? ExitCode.interrupted : 0)
  }

  started(item: Item): void {
    this.#hook(this.flags.onDownloadStart, item)
  }

  renamed(path: string): void {
    this.screen.say('notice', `File already exists. Renamed to ${path}.`)
  }

  paused(item: Item): void {
    this.screen.say('notice', `Download GID#${item.gid} paused`)
    this.#hook(this.flags.onDownloadPause, item)
  }

  completed(item: Item): void {
    this.completeCount++
    this.screen.say('notice', `Download complete: ${item.path ?? item.uri}`)
    if (item.torrentFiles) this.#hook(this.flags.onBtDownloadComplete, item)
    this.#ended(item, 'OK', this.flags.onDownloadComplete)
  }

  failed(item: Item, { code, message }: { code: number; message: string }): void {
    this.#lastError = code
    this.screen.say('error', `Download aborted. errorCode=${code} URI=${item.uri} ${message}`)
    this.#ended(item, 'ERR', this.flags.onDownloadError)
  }

  removed(item: Item): void {
    this.#ended(item, 'RM')
  }

  interrupted(item: Item): void {
    this.#wasInterrupted = true
    this.#ended(item, 'INPR')
  }

  #ended(item: Item, stat: Stat, hook?: string): void {
    if (stat !== 'OK') this.screen.say('notice', `Download GID#${item.gid} not complete: ${item.path ?? ''}`)
    const rows = stat === 'OK' ? this.#complete : this.#others
    if (rows.push({ ...item, torrentFiles: undefined, stat }) > MAX_ROWS) rows.shift()
    this.#hook(hook || this.flags.onDownloadStop, item)
  }

  /** The arguments are the id, the number of files and the first one's path. No shell sees them, and nothing waits for it. */
  #hook(program: string | undefined, item: Item): void {
    if (!program) return
    const files = item.torrentFiles?.().filter(({ isChosen }) => isChosen) ?? []
    const named = files[0] ? { ...item, path: files[0].path, isUnnamed: false } : item
    const args = [item.gid, String(files.length || 1), hookPath(named, item.dir ?? this.flags.dir)]
    const warn = (error: unknown): void =>
      this.screen.say('error', fileError(error, `run ${program}`).message)
    const output = isStandardOutput(this.flags.out) ? process.stderr : process.stdout
    try {
      spawn(withHome(program), args, { stdio: ['ignore', output, 'inherit'] }).on('error', warn)
    } catch (error) {
      warn(error)
    }
  }
}
