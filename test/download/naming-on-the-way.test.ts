// A file with no root of its own is named by its Fuchsia root, which is made while it arrives.
import { writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { ChainRecorder } from '../../src/verify/chain/recorder.js'
import * as files from '../../src/verify/hashing/files.js'
import { expectWork, hashStretch } from '../../src/verify/hashing/pool.js'
import { FIRST_STATE } from '../../src/verify/kernels/sha256.js'
import { randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { secureServer, sending } from '../support/secure.js'
import { fetched, MiB, newClient } from '../support/world.js'

vi.mock('../../src/verify/hashing/files.js', { spy: true })

const data = randomData(9 * MiB + 12_345)

test.each([
  ['a SHA-256', { checksums: [`sha-256=${sha256(data)}`] }],
  ['no hash', {}],
])('a download over TLS with %s is not read again for its root', async (_, options) => {
  const { url, caFile } = await secureServer((request, response) =>
    request.url.endsWith('.bin') ? sending(data)(request, response) : response.writeHead(404).end(),
  )
  vi.mocked(files.hashFile).mockClear()
  const { urn } = await fetched(data, [url], { client: newClient({ caFile }), ...options })
  expect(urn).toBe(files.hashBytes(data).urn)
  expect(files.hashFile).not.toHaveBeenCalled()
})

test('a worker hashes long stretches to the same digests, and a file that has shrunk is an error', async () => {
  const path = join(tempFolder(), 'f')
  writeFileSync(path, data)
  const file = await open(path)
  const stretch = { fd: file.fd, length: MiB }
  const job = { starts: FIRST_STATE, segment: 65_536, offset: 0, size: data.length, stretch }
  expectWork(Infinity, 1)
  await until(async () => (await hashStretch(job)).length > 0, 'a worker')

  const recorder = new ChainRecorder(file, path, data.length, { withDefaultRoot: true })
  expect(await recorder.step(MiB)).toBe(false)
  expect([await recorder.step(7 * MiB), recorder.position]).toEqual([true, 6 * MiB])
  const chain = await recorder.finish()
  expect(Buffer.from(chain.root.digest).toString('hex')).toBe(sha256(data))
  expect(chain.defaultRoot.urn).toBe(files.hashBytes(data).urn)

  await expect(new ChainRecorder(file, path, data.length + 1).finish()).rejects.toThrow(
    'changed while it was being hashed',
  )
  await file.close()
})
