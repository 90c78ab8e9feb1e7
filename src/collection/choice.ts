import { type Patterns, Selection } from '../link/selection.js'

/** `--include` and `--exclude`, for a folder that has folders among its entries. */
export class Choice {
  readonly #all?: Selection
  readonly #notExcluded?: Selection

  /** Throws a UsageError for a pattern that cannot be used. */
  constructor({ include = [], exclude = [] }: Patterns) {
    if (include.length + exclude.length > 0) this.#all = new Selection({ include, exclude })
    if (exclude.length > 0) this.#notExcluded = new Selection({ exclude })
  }

  has(name: string, isFolder: boolean): boolean {
    return this.#all?.has(isFolder ? `${name}/` : name) ?? true
  }

  /** Whether anything in that folder may be chosen. */
  enters(folder: string): boolean {
    return this.#notExcluded?.has(`${folder}/`) ?? true
  }
}
