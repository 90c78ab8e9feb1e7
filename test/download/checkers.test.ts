// What the engine does with a checker's wishes, and with its three answers.
import { expect, test } from 'vitest'
import { Scheduler } from '../../src/download/schedule/scheduler.js'
import { SourceRecord } from '../../src/download/sources/source-record.js'
import { RangeSet } from '../../src/util/ranges.js'
import { blockChecker, deferringChecker } from '../../src/verify/checkers/checker.js'
import { buildTree } from '../../src/verify/hashing/files.js'
import { damaged } from '../support/data.js'
import { never } from '../support/trees.js'
import { MiB, published } from '../support/world.js'

test.each([
  ['forward', (starts) => starts.toSorted((a, b) => a - b)],
  ['backward', (starts) => starts.toSorted((a, b) => b - a)],
])('a checker that wants its bytes %s gets them so, even in a swarm', (order, sorted) => {
  const size = 8 * MiB
  const source = new SourceRecord(() => ({ slots: 2, sequential: false, transport: 'http' }))
  source.described()
  const scheduler = new Scheduler({
    ...{
      size,
      order,
      swarming: true,
      maxRequests: 8,
      maxTries: 5,
      stallMs: 1000,
      now: () => 0,
      random: () => 0.5,
    },
    missing: new RangeSet([{ start: 0, end: size }]),
    blockAt: deferringChecker(size).blockAt,
    sources: () => [source],
  })
  const starts = []
  while (!scheduler.done) {
    for (const { request } of scheduler.step()) {
      starts.push(request.range.start)
      scheduler.kept(request, request.range)
      scheduler.settled(request)
    }
  }
  expect([starts.length > 8, starts]).toEqual([true, sorted(starts)])
})

test('a tree says good or bad of each block, and a hash of the whole says not yet', async () => {
  const file = await published(3 * 8192)
  const tree = await buildTree(file.path)
  const answersOf = async (checker) => {
    const answers = []
    const verdicts = {
      good: async ({ offset, bytes }) => void answers.push(['good', offset, bytes.length]),
      bad: (ranges) => ranges.forEach(({ start, end }) => answers.push(['bad', start, end - start])),
      notYet: async (offset, bytes) => void answers.push(['not yet', offset, bytes.length]),
    }
    await checker.open(verdicts, never).segment(0, damaged(file.data, 9000))
    return answers
  }
  expect(await answersOf(blockChecker(tree, () => expect.unreachable()))).toEqual([
    ['good', 0, 8192],
    ['good', 16_384, 8192],
    ['bad', 8192, 8192],
  ])
  expect(await answersOf(deferringChecker(file.size))).toEqual([['not yet', 0, file.size]])
})
