import { expect, test } from 'vitest'
import { crowd } from '../simulation/world.js'

const MiB = 2 ** 20

test('1,000 peers finish, with a third lying and a third leaving', () => {
  const { finished, stayers, originCopies, seconds, idealSeconds } = crowd(1000, 16 * MiB, 1)
  expect([finished, stayers]).toEqual([333, 333])
  expect(originCopies).toBeLessThan(2.5)
  expect(seconds).toBeLessThan(2.5 * idealSeconds)
})
