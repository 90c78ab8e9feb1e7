// Chooses among a set's files, by `--include` and `--exclude`.
import { UsageError } from '../util/errors.js'
import { countText } from '../util/format.js'
import { quoted } from '../util/text.js'
import { compileGlob } from './glob.js'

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

  /** Throws a UsageError for a pattern that cannot be used. */
  constructor({ include = [], exclude = [] }: Patterns = {}) {
    this.#included = globsOf(include)
    this.#excluded = globsOf(exclude)
  }

  /** `path` is relative to the set, with `/` between folders. */
  has(path: string): boolean {
    const isIn = (globs: Glob[]): boolean => globs.some(({ matches }) => matches(path))
    return (this.#included.length === 0 || isIn(this.#included)) && !isIn(this.#excluded)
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
