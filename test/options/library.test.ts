// The library obeys or refuses each key that bears on what is written or trusted.
import { readdirSync } from 'node:fs'
import { expect, test } from 'vitest'
import { Client, download, UsageError, VerificationError } from '../../src/index.js'
import { randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { mirrorOf, newClient } from '../support/world.js'

const DATA = randomData(5000)
const [RIGHT, WRONG] = [`sha-256=${sha256(DATA)}`, `sha-256=${'0'.repeat(64)}`]
const served = async () => (await mirrorOf({ files: { f: DATA } })).urlOf('f')

test('checksum is taken as checksums, alone, as a list, or beside it', async () => {
  const url = await served()
  for (const checksum of [RIGHT, [RIGHT]])
    expect(await download(url, { dir: tempFolder(), checksum })).toMatchObject({ verified: 'whole' })
  for (const options of [
    { checksum: WRONG },
    { checksums: WRONG },
    { checksums: [RIGHT], checksum: `sha-512=${'0'.repeat(128)}` },
  ])
    await expect(download(url, { dir: tempFolder(), ...options })).rejects.toThrow(VerificationError)
  expect(await newClient().resolve(url, { checksum: RIGHT })).toMatchObject([
    { checksums: [{ hex: sha256(DATA) }] },
  ])
})

test.each([
  { sha256: 'ab' },
  { 'sha-256': 'ab' },
  { hash: 'ab' },
  { integrity: 'sha512-ab' },
  { expectedHash: 'ab' },
  { cheksum: RIGHT },
  { checkSum: RIGHT },
  { checksum: '' },
  { checksum: { sha256: 'ab' } },
  { dryRun: true },
  { 'dry-run': 'true' },
  { out: 'x' },
  { ouptut: 'x' },
  { filename: 'x' },
  { allowOverwrite: true },
  { require_tree: true },
  { selectFile: '2' },
  { size: 5 },
  { checkCertificate: false },
  { allProxy: 'http://127.0.0.1:1' },
])('%j is refused everywhere, and nothing is written', async (options) => {
  const [url, dir, client] = [await served(), tempFolder(), newClient()]
  await expect(download(url, { dir, ...options })).rejects.toThrow(UsageError)
  await expect(client.resolve(url, options)).rejects.toThrow(UsageError)
  const [target] = await client.resolve(url)
  expect(() => client.download(target, { dir, ...options })).toThrow(UsageError)
  expect(() => client.stream(target, options)).toThrow(UsageError)
  expect(readdirSync(dir)).toEqual([])
})

test('a client refuses a key that it would lose', () => {
  expect(() => new Client({ caCertificate: 'ca.pem' })).toThrow('use caFile')
})

test('harmless keys, and those that ask for nothing, keep working', async () => {
  const options = {
    split: 4,
    retries: 3,
    label: 'x',
    dryRun: false,
    checkCertificate: true,
    sha256: undefined,
  }
  expect(await download(await served(), { dir: tempFolder(), ...options })).toMatchObject({ size: 5000 })
})

test('a checksum for a resolved target is refused unless the target holds it', async () => {
  const [url, client] = [await served(), newClient()]
  const [[bare], [checked]] = [await client.resolve(url), await client.resolve(url, { checksum: RIGHT })]
  expect(() => client.download(bare, { checksum: RIGHT })).toThrow('give it to client.resolve')
  expect(() => client.download(bare, { checksums: ['SHA256SUMS'] })).toThrow('give it to client.resolve')
  expect(() => client.download(checked, { checksum: WRONG })).toThrow('give it to client.resolve')
  const result = await client.download(checked, { dir: tempFolder(), checksums: [RIGHT] }).done
  expect(result.verified).toBe('whole')
})
