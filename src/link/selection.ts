// Chooses among a set's files, by `--include` and `--exclude`.
import { UsageError } from '../util/errors.js'
import { countText } from '../util/format.js'
import { quoted } from '../util/text.js'
import { compileGlob, nextNames } from './glob.js'

/** Patterns as in `.gitignore`. A folder's name covers its contents. */
export interface Patterns {
  /** Only the files that match one of these. Default: all. */
  readonly include?: readonly string[]
  /** None that matches one of these, even if it is included. */
  readonly exclude?: readonly string[]
}

interface Glob {
  readonly pattern: string
  readonly matches: (path: string) => boolean
}

const globsOf = (patterns: readonly string[]): Glob[] =>
  [patterns].flat().map((pattern) => ({ pattern, matches: compileGlob(pattern) }))

export class Selection {
  readonly #included: Glob[]
  readonly #excluded: Glob[]
  /** The include patterns that have matched nothing so far. */
  readonly #idle: Set<Glob>

  /** Throws a UsageError for a pattern that cannot be used. */
  constructor({ include = [], exclude = [] }: Patterns = {}) {
    this.#included = globsOf(include)
    this.#excluded = globsOf(exclude)
    this.#idle = new Set(this.#included)
  }

  /** `path` is relative to the set, with `/` between folders. */
  has(path: string): boolean {
    for (const glob of this.#idle) if (glob.matches(path)) this.#idle.delete(glob)
    const isIn = (globs: Glob[]): boolean => globs.some(({ matches }) => matches(path))
    return (this.#included.length === 0 || isIn(this.#included)) && !isIn(this.#excluded)
  }

  excludes(path: string): boolean {
    return this.#excluded.some(({ matches }) => matches(path))
  }

  /** Whether a folder, or anything in it, may be chosen. */
  mayHold(folder: string): boolean {
    return !this.excludes(`${folder}/`) && this.namesIn(folder)?.length !== 0
  }

  /** The only names in a folder that can be chosen, or lead to what is. Nothing if any name may. */
  namesIn(folder: string): string[] | undefined {
    if (this.#included.length === 0) return undefined
    const names = this.#included.map(({ pattern }) => nextNames(pattern, folder))
    return names.every((each) => each !== undefined) ? names.flat() : undefined
  }

  /** For a set that was walked with `has`. Throws a UsageError if an include pattern has matched nothing. */
  requireAllUsed(): void {
    for (const { pattern } of this.#idle)
      throw new UsageError(`--include ${quoted(pattern)} matches nothing in the folder`)
  }

  /** The chosen of a whole set. Throws a UsageError if an include pattern matches none, or none is left. */
  pick<T>(files: readonly T[], pathOf: (file: T) => string): T[] {
    const among = `the target lists ${countText(files.length, 'file')}`
    const idle = this.#included.find(({ matches }) => !files.some((file) => matches(pathOf(file))))
    if (idle) throw new UsageError(`--include ${quoted(idle.pattern)} matches nothing: ${among}`)
    const chosen = files.filter((file) => this.has(pathOf(file)))
    if (chosen.length === 0 && files.length > 0)
      throw new UsageError(`--exclude leaves nothing to download: ${among}`)
    return chosen
  }
}
