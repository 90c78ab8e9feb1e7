// The receiver comes first.
import { basename } from 'node:path'
import { expect, test } from 'vitest'
import { sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { until } from '../support/process.js'
import { begin, expectFile, fetched, KiB, newClient, published, refused } from '../support/world.js'

/** A sender that either is down, or is up and offers nothing. */
async function lateSender(isUp: boolean) {
  const state = tempFolder()
  const first = newClient({ state })
  await first.listen()
  const [address] = first.addresses()
  if (!isUp) await first.close()
  return { address, seed: (path, options?) => (isUp ? first : newClient({ state })).seed(path, options) }
}

test.each([
  { isUp: false, scheme: 'fuchsia', why: 'connection refused' },
  { isUp: true, scheme: 'fuchsia', why: 'does not offer the file yet' },
  { isUp: true, scheme: 'sha256', why: 'does not offer the file yet' },
])('a download by $scheme waits ($why), and goes on as if it had not', async ({ isUp, scheme, why }) => {
  const [file, sender] = [await published(2048 * KiB), await lateSender(isUp)]
  const { download, notes } = await (scheme === 'sha256'
    ? begin([sender.address], { checksum: `sha-256=${sha256(file.data)}` })
    : begin([file.urn, sender.address]))
  await until(() => notes.length > 0)
  await sender.seed(file.path, { scheme, name: 'theirs.bin' })
  const { path, verified, sources } = await download.done
  expectFile(path, file.data)
  expect([basename(path), verified, sources[0].reason]).toEqual(['theirs.bin', 'segments', undefined])
  expect(notes).toEqual([expect.stringMatching(new RegExp(`^waiting for .*${why}$`))])
})

test('a stream waits too, and so does a download that needs the tree which only the sender has', async () => {
  const [file, sender] = [await published(300 * KiB), await lateSender(true)]
  const bare = await file.mirror({ tree: null })
  const strict = await begin([file.link, sender.address, bare.file], { requireTree: true })
  const [client, notes] = [newClient(), []]
  const [target] = await client.resolve([file.link, sender.address])
  const stream = client.stream(target, { onNote: (note) => notes.push(note) })
  await until(() => notes.length > 0 && strict.notes.length > 0)
  await sender.seed(file.path)
  expect(Buffer.concat(await stream.readable.toArray()).equals(file.data)).toBe(true)
  expect((await strict.download.done).verified).toBe('segments')
})

test('nothing waits for a sender while a mirror has the file, with its tree or without', async () => {
  const [file, { address }] = [await published(300 * KiB), await lateSender(false)]
  for (const mirror of [await file.mirror(), await file.mirror({ tree: null })]) {
    const { notes } = await fetched(file.data, [file.link, address, mirror.file], { peerTimeoutMs: 600_000 })
    expect(notes.filter((note) => note.includes('waiting'))).toEqual([])
  }
})

test('a sender that never comes gives exit code 6, and one that never has the file gives 3', async () => {
  const file = await published(300 * KiB)
  const codeOf = async (isUp) =>
    (await refused([file.link, (await lateSender(isUp)).address], { peerTimeoutMs: 800 })).error.exitCode
  expect(await Promise.all([false, true].map(codeOf))).toEqual([6, 3])
})
