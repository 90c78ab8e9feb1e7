// Files that are known only by their SHA-256, and the chains that liars make for them.
import { damaged, sha256 } from './data.js'
import { KiB, published } from './world.js'

export const SEGMENT = 64 * KiB
export const HEADER = 24
export const STATE = 32

export async function chained(content: number | Buffer) {
  const file = await published(content, { scheme: 'sha256' })
  return {
    ...file,
    /** Options that trust the checksum, and nothing else. */
    bySum: (more = {}) => ({ checksums: [`sha-256=${sha256(file.data)}`], ...more }),
    /** The chain, with a false state before the segment of that number. */
    falseAt: (segment: number) => damaged(file.tree, HEADER + (segment - 1) * STATE),
    /** Other bytes up to the segment `joint`, whose own chain links everywhere but there. From there on all is true. */
    async falseHead(joint: number) {
      const data = damaged(file.data, ...Array.from({ length: joint }, (_, index) => index * SEGMENT + 9))
      const { tree } = await published(data, { scheme: 'sha256' })
      const cut = HEADER + (joint - 1) * STATE
      return { data, tree: Buffer.concat([tree.subarray(0, cut), file.tree.subarray(cut)]) }
    },
  }
}

/** Holds back the ranges that `isHeld` picks, until `release`. */
export async function gated(file, isHeld, behaviour = {}) {
  let release
  const gate = new Promise((resolve) => (release = resolve))
  const mirror = await file.mirror({
    ...behaviour,
    async handler(x) {
      if (
        !x.isTree &&
        x.range &&
        x.range.end < Infinity &&
        x.range.end - x.range.start > 4 * KiB &&
        isHeld(x.range)
      )
        await gate
      return x.serve({ data: mirror.options.files[x.isTree ? file.treeName : file.name] })
    },
  })
  return { mirror, release }
}
