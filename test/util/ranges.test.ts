import fc from 'fast-check'
import { expect, test } from 'vitest'
import { piecesOf, RangeSet } from '../../src/util/ranges.js'

const ALL = { start: 0, end: 60 }
const range = fc.tuple(fc.nat(40), fc.nat(20)).map(([start, length]) => ({ start, end: start + length }))
const members = (ranges) =>
  ranges.flatMap(({ start, end }) => Array.from({ length: end - start }, (_, i) => start + i))

test('a range set behaves like a set of positions', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), range)), fc.array(range), range, (steps, others, bounds) => {
      const set = new RangeSet()
      const model = new Set()
      for (const [adding, step] of steps) {
        set[adding ? 'add' : 'delete'](step)
        for (const position of members([step])) model[adding ? 'add' : 'delete'](position)
      }
      const held = members([ALL]).filter((position) => model.has(position))
      const other = new Set(members(others))
      expect(members(set.ranges)).toEqual(held)
      expect(set.bytes).toBe(held.length)
      expect(set.ranges.every((part, i) => i === 0 || part.start > set.ranges[i - 1].end)).toBe(true)
      expect(set.covers(bounds)).toBe(members([bounds]).every((position) => model.has(position)))
      expect(members(set.gaps(bounds))).toEqual(members([bounds]).filter((position) => !model.has(position)))
      expect(set.nextFrom(bounds.start)?.start).toBe(held.find((position) => position >= bounds.start))
      expect(members(set.intersect(new RangeSet(others)).ranges)).toEqual(held.filter((p) => other.has(p)))
      expect(members(set.subtract(new RangeSet(others)).ranges)).toEqual(held.filter((p) => !other.has(p)))
    }),
    { numRuns: 500 },
  )
})

test('pieces fall on multiples of the step, beyond 32 bits too', () => {
  const base = 2 ** 40
  expect([...piecesOf({ start: base - 1, end: base + 5 }, 4)]).toEqual([
    { start: base - 1, end: base },
    { start: base, end: base + 4 },
    { start: base + 4, end: base + 5 },
  ])
})
