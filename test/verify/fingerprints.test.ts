import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { LocalFile } from '../../src/store/served/local-file.js'
import { buildTree } from '../../src/verify/hashing/files.js'
import { CELL_BYTES, newFingerprints, recognises, remember } from '../../src/verify/hashing/fingerprints.js'
import { damaged, randomData } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { never } from '../support/trees.js'

const data = randomData(8 * CELL_BYTES + 1000)
const cell = (number, bytes = data) => bytes.subarray(number * CELL_BYTES, (number + 1) * CELL_BYTES)

async function served({ scheme = 'fuchsia', isFresh = false } = {}) {
  const path = join(tempFolder(), 'f')
  writeFileSync(path, data)
  const fingerprints = isFresh ? newFingerprints() : undefined
  const tree = await buildTree(path, { scheme, fingerprints })
  const verify = vi.spyOn(tree, 'verify')
  const file = new LocalFile(tree.root, 'f', { limiters: [], meters: [] })
  const whole = { start: 0, end: data.length }
  file.setContent({ size: data.length, paths: [path], fingerprints, useTree: async (use) => use(tree) }, [
    whole,
  ])
  const chunks = []
  const send = async (start = 0, end = data.length) => {
    chunks.length = 0
    verify.mockClear()
    const write = async (bytes) => void chunks.push(Buffer.from(bytes))
    await file.send({ start, end }, write, { signal: never, receiver: 'peer' })
    expect(Buffer.concat(chunks).equals(data.subarray(start, end))).toBe(true)
    return verify.mock.calls.reduce((sum, [, bytes]) => sum + bytes.length, 0)
  }
  /** `send` checks what it gets, and gives how many bytes were checked by the tree. */
  return { path, file, send, sent: () => Buffer.concat(chunks) }
}

test('a fingerprint knows only the same bytes, at the same place of the same file', () => {
  const [ours, other] = [newFingerprints(), newFingerprints()]
  remember(ours, 0, data)
  expect(recognises(ours, CELL_BYTES, cell(1))).toBe(true)
  for (const at of [0, 77_777, CELL_BYTES - 1])
    expect(recognises(ours, CELL_BYTES, damaged(cell(1), at))).toBe(false)
  expect(recognises(ours, 2 * CELL_BYTES, cell(1))).toBe(false)
  expect(recognises(other, CELL_BYTES, cell(1))).toBe(false)
  expect(recognises(ours, 0, data.subarray(0, CELL_BYTES + 1))).toBe(false)
  expect(recognises(ours, 1, data.subarray(1, CELL_BYTES + 1))).toBe(false)
  expect(recognises(ours, 0, data.subarray(0, 0))).toBe(false)
})

test('a cell that takes the slot of another in the table does not pass for it', () => {
  const fingerprints = newFingerprints()
  const far = 2 ** 20 * CELL_BYTES
  remember(fingerprints, 0, cell(0))
  expect(recognises(fingerprints, far, cell(0))).toBe(false)
  remember(fingerprints, far, cell(1))
  expect([recognises(fingerprints, 0, cell(1)), recognises(fingerprints, far, cell(1))]).toEqual([
    false,
    true,
  ])
})

test('what has been sent once is sent again without the tree, but for the last part of a cell', async () => {
  const { send } = await served()
  expect(await send()).toBe(data.length)
  expect(await send()).toBe(1000)
})

test.each(['fuchsia', 'sha256', 'blake3'])(
  'a file that was just hashed by %s is known from the first',
  async (scheme) => {
    const { send } = await served({ scheme, isFresh: true })
    expect(await send()).toBe(1000)
  },
)

test('a known file that changes on disk is sent up to the changed block, and from its end', async () => {
  const { path, file, send, sent } = await served({ isFresh: true })
  const block = { start: 4 * CELL_BYTES + 8192, end: 4 * CELL_BYTES + 2 * 8192 }
  writeFileSync(path, damaged(data, block.start + 5))
  await send(block.end)
  expect(file.held().gaps({ start: 0, end: data.length })).toEqual([block])
  await expect(send()).rejects.toThrow('not held')
  expect(sent().equals(data.subarray(0, block.start))).toBe(true)
})

test('two known cells that change places are not sent', async () => {
  const { path, send, sent } = await served({ isFresh: true })
  writeFileSync(path, Buffer.concat([cell(1), cell(0), data.subarray(2 * CELL_BYTES)]))
  await expect(send()).rejects.toThrow('changed on disk')
  expect(sent()).toHaveLength(0)
})
