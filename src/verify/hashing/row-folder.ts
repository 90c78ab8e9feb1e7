import { itemAt } from '../../util/lists.js'
import { MiB } from '../../util/units.js'
import type { Scheme } from '../scheme.js'
import { spanOf, type Shape } from '../trees/shape.js'

/** How many nodes of a level are gathered before they are hashed. A multiple of every fan-out. */
const BATCH = 2048

/** How much data is hashed in one job: whole blocks, about 1 MiB. */
export function jobBytes(scheme: Scheme): number {
  const block = spanOf(scheme, scheme.blockLevel)
  return block * Math.max(1, Math.floor(MiB / block))
}

type OnNodes = (level: number, first: number, row: Uint8Array) => void

/** Folds the nodes of one level, given in order, up to their ancestor, in memory that does not grow with them. */
export class Folder {
  readonly #scheme: Scheme
  readonly #base: number
  readonly #offset: number
  readonly #onNodes: OnNodes | undefined
  readonly #levels: { first: number; rows: Uint8Array[]; count: number }[] = []

  /** The nodes are of the level `base`, and the first lies over `offset` of the data. */
  constructor(scheme: Scheme, base: number, offset = 0, onNodes?: OnNodes) {
    this.#scheme = scheme
    this.#base = base
    this.#offset = offset
    this.#onNodes = onNodes
  }

  push(row: Uint8Array, level = this.#base): void {
    const { digestBytes, isList } = this.#scheme
    const pending = this.#append(row, level)
    // The last group may be the tree's edge or its top, which only the end can tell.
    const count = Math.floor((pending.count - 1) / BATCH) * BATCH
    if (count === 0 || isList) return
    const all = Buffer.concat(pending.rows)
    const above = this.#scheme.parents(all.subarray(0, count * digestBytes), level, pending.first, Infinity)
    pending.rows = [all.subarray(count * digestBytes)]
    pending.first += count
    pending.count -= count
    this.push(above, level + 1)
  }

  /** The one node of the level `top` over all that was pushed. */
  finish({ size, top: rootLevel }: Shape, top = rootLevel): Uint8Array {
    for (let level = this.#base; level < top; level++) {
      const { rows, first } = itemAt(this.#levels, level)
      this.#append(this.#scheme.parents(Buffer.concat(rows), level, first, size), level + 1)
    }
    return new Uint8Array(itemAt(itemAt(this.#levels, top).rows, 0))
  }

  #append(row: Uint8Array, level: number): { first: number; rows: Uint8Array[]; count: number } {
    const pending = this.#levels[level] ?? {
      first: this.#offset / spanOf(this.#scheme, level),
      rows: [],
      count: 0,
    }
    this.#levels[level] = pending
    this.#onNodes?.(level, pending.first + pending.count, row)
    pending.rows.push(row)
    pending.count += row.length / this.#scheme.digestBytes
    return pending
  }
}
