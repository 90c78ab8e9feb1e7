// A huge file of zeros and a few marks, with its THEX tree. Neither is ever stored: equal subtrees are hashed once.
import { hash } from 'node:crypto'
import { makeRoot, schemeOf } from '../../src/verify/roots.js'
import { Shape } from '../../src/verify/trees/shape.js'

export function sparseFile(size: number, marks: { at: number; bytes: Buffer }[]) {
  const touching = (start, end) => marks.filter(({ at, bytes }) => at < end && at + bytes.length > start)
  const data = {
    length: size,
    subarray(start, end) {
      const part = Buffer.alloc(end - start)
      for (const { at, bytes } of touching(start, end))
        bytes.copy(part, Math.max(0, at - start), Math.max(0, start - at))
      return part
    },
  }
  const known = new Map()
  function node(level, index) {
    const span = 1024 * 2 ** level
    const [start, end] = [index * span, Math.min(size, (index + 1) * span)]
    const key = `${level} ${end - start} ${touching(start, end).length > 0 ? index : ''}`
    if (!known.has(key)) {
      const tagged = (tag, ...parts) =>
        hash('sha256', Buffer.concat([Buffer.from([tag]), ...parts]), 'buffer')
      const left = level > 0 && node(level - 1, 2 * index)
      known.set(
        key,
        !left
          ? tagged(0, data.subarray(start, end))
          : end - start > span / 2
            ? tagged(1, left, node(level - 1, 2 * index + 1))
            : left,
      )
    }
    return known.get(key)
  }
  const shape = new Shape(schemeOf({ scheme: 'thex-sha256' }), size)
  const root = makeRoot('thex-sha256', node(shape.top, 0))
  const header = shape.scheme.header(shape, 6, root.digest)
  function nodeNumber(number) {
    let level = shape.top
    while (number >= shape.widths[level]) number -= shape.widths[level--]
    return node(level, number)
  }
  const tree = {
    length: header.length + shape.scheme.layout(shape, 6).length,
    subarray(start, end) {
      const first = Math.max(0, Math.floor((start - header.length) / 32))
      const count = Math.max(0, Math.ceil((end - header.length) / 32) - first)
      const bytes = Buffer.concat([header, ...Array.from({ length: count }, (_, i) => nodeNumber(first + i))])
      return bytes.subarray(start - first * 32, end - first * 32)
    },
  }
  return { link: `magnet:?xt=${root.urn}&xl=${size}&dn=f`, data, tree }
}
