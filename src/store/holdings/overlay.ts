import type { PlacedNode, TreeRoot } from './nodes.js'
import { sameRoot } from './proof.js'
import type { Change } from './reshape.js'

/** Bulk writes add many nodes each, so fewer of them are remembered. */
const MAX_NODES = 16_384

/** The last changes to a tree (section 6 of the paper): their roots, and those of their nodes still in use. */
export class Overlay {
  readonly #size: number
  readonly #nodes = new Map<string, PlacedNode>()
  readonly #changes: Pick<Change, 'root' | 'added'>[] = []
  /** The root before the oldest change that is remembered. */
  #base: TreeRoot
  #weight = 0

  constructor(root: TreeRoot, size: number) {
    this.#base = root
    this.#size = size
  }

  get latest(): TreeRoot {
    return this.#changes.at(-1)?.root ?? this.#base
  }

  /** Whether every node that was added since `root`, and is still in the tree, is here. */
  covers(root: TreeRoot): boolean {
    return sameRoot(root, this.#base) || this.#changes.some((change) => sameRoot(root, change.root))
  }

  node(hash: string): PlacedNode | undefined {
    return this.#nodes.get(hash)
  }

  add({ root, added, removed }: Change): void {
    for (const { hash } of removed) this.#nodes.delete(hash)
    for (const node of added) this.#nodes.set(node.hash, node)
    this.#changes.push({ root, added })
    this.#weight += added.length
    while (this.#changes.length > this.#size || (this.#weight > MAX_NODES && this.#changes.length > 1)) {
      const oldest = this.#changes.shift()
      if (!oldest) break
      this.#base = oldest.root
      this.#weight -= oldest.added.length
      // A later change may have brought the same node back.
      for (const node of oldest.added) if (this.#nodes.get(node.hash) === node) this.#nodes.delete(node.hash)
    }
  }
}
