import { appendFileSync, truncateSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { blake3 as nobleBlake3 } from '@noble/hashes/blake3.js'
import { expect, test } from 'vitest'
import { InterruptedError } from '../../../src/util/errors.js'
import { hashBytes, hashFile } from '../../../src/verify/hashing/files.js'
import { nativeBlake3 } from '../../../src/verify/kernels/blake3-native.js'
import { randomData } from '../../support/data.js'
import { tempFolder } from '../../support/fixtures.js'

const MiB = 2 ** 20

const isInstalled = (() => {
  try {
    return Boolean(createRequire(import.meta.url)('@napi-rs/blake-hash'))
  } catch {
    return false
  }
})()

/** A package in the native one's form, which hashes what `alter` makes of its input. */
const packageThat = (alter) => () => ({
  Blake3Hasher: class {
    hash = nobleBlake3.create()
    update = (data) => this.hash.update(alter(data))
    digestBuffer = () => this.hash.digest()
  },
})

function fileOf(size: number) {
  const [path, data] = [join(tempFolder(), 'f'), randomData(size, size)]
  writeFileSync(path, data)
  return { path, data }
}

test.runIf(isInstalled)('the native package passes its self-test', () => {
  expect(nativeBlake3()).toBeTypeOf('function')
})

test('the native package is passed over if it is missing, has no hasher, or gives a wrong result', () => {
  expect(nativeBlake3(packageThat((data) => data))).toBeTypeOf('function')
  expect(nativeBlake3(() => createRequire(import.meta.url)('./missing'))).toBeUndefined()
  expect(nativeBlake3(() => ({}))).toBeUndefined()
  expect(nativeBlake3(packageThat((data) => data.subarray(1)))).toBeUndefined()
  const fromBufferStart = (data) => new Uint8Array(data.buffer, 0, data.length)
  expect(nativeBlake3(packageThat(fromBufferStart))).toBeUndefined()
})

test.each([16 * MiB - 1, 16 * MiB, 18 * MiB + 1])(
  "the root of a file of %i bytes is the kernel's",
  async (size) => {
    const { path, data } = fileOf(size)
    const progress = []
    const { root } = await hashFile(path, { scheme: 'blake3', onProgress: (bytes) => progress.push(bytes) })
    expect([root.urn, progress.at(-1)]).toEqual([hashBytes(data, { scheme: 'blake3' }).urn, size])
  },
)

test.each([
  ['grows', (path) => appendFileSync(path, 'x')],
  ['shrinks', (path) => truncateSync(path, MiB)],
])('a large file that %s meanwhile gets no root', async (_, change) => {
  const { path } = fileOf(16 * MiB)
  await expect(hashFile(path, { scheme: 'blake3', onProgress: () => change(path) })).rejects.toThrow(
    /changed while/,
  )
})

test('the hashing of a large file stops at a signal', async () => {
  const [{ path }, stop] = [fileOf(16 * MiB), new AbortController()]
  const hashing = hashFile(path, { scheme: 'blake3', signal: stop.signal, onProgress: () => stop.abort() })
  await expect(hashing).rejects.toThrow(InterruptedError)
})
