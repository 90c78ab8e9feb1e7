import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { expect, test } from 'vitest'
import { checkPage, PageBuilder, topPage } from '../../src/collection/folder/pages.js'
import { encodeEntry, encodeHead, hashOfHead } from '../../src/collection/folder/records.js'
import { downloadFolder, publishFolder, seedFolder, treeKey, verifyFolder } from '../../src/index.js'
import { askBatch } from '../../src/net/peer/batch/ask.js'
import { BATCH_PROTOCOL } from '../../src/net/peer/batch/messages.js'
import { SmallContents } from '../../src/net/peer/batch/small-contents.js'
import { parseContacts } from '../../src/net/peer/network.js'
import { linkFault } from '../../src/store/output/copy/rules.js'
import { hashBytes } from '../../src/verify/hashing/files.js'
import { treeOf } from '../holdings/support.js'
import { seeded } from '../simulation/world.js'
import { damaged, randomData } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { folderOf, pictureOf, senderAndReceiver, serveFolder } from '../support/folders.js'
import { until } from '../support/process.js'
import { newClient } from '../support/world.js'

const MiB = 2 ** 20
const NAMES = [
  'aux.c',
  'a:b',
  'x\\y',
  'new\nline',
  ' ',
  '...',
  '-rf',
  'é',
  'e\u0301',
  '日本',
  'A',
  'a',
  'a.part',
  '%2e',
  '#?',
  'n'.repeat(255),
]
const numbered = (count) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`d/f${n}`, `file ${n}`]))

test.each([1, 2])(
  'a random tree arrives equal, and again after each round of edits (seed %i)',
  async (seed) => {
    const random = seeded(seed)
    const pick = (items) => items[Math.floor(random() * items.length)]
    const dir = folderOf({})
    const { send, copy } = senderAndReceiver()
    const edit = () => {
      const entries = Object.entries(pictureOf(dir))
      const folder = pick([
        '',
        ...entries.filter(([, what]) => what.startsWith('folder')).map(([name]) => name),
      ])
      const name = `${folder}/${pick(NAMES)}`
      const path = join(dir, name)
      const kind = pick(['file', 'file', 'file', 'folder', 'link'])
      fs.rmSync(path, { recursive: true, force: true })
      if (kind === 'folder') return fs.mkdirSync(path)
      if (kind === 'link')
        return fs.symlinkSync(
          pick(['.', 'nowhere', `${'../'.repeat(folder.split('/').length - 1)}gone/x`]),
          path,
        )
      fs.writeFileSync(path, randomData(pick([0, 1, 100, 100, 9000, 70_000]), pick([1, 2, random()])), {
        mode: pick([0o644, 0o755, 0o4755]),
      })
      fs.utimesSync(path, 1, random() * 2e9)
    }
    const everSent = new Set()
    for (let round = 0; round < 3; round++) {
      for (let edits = 0; edits < 30; edits++) edit()
      await send(dir)
      const [original, arrived] = [pictureOf(dir), pictureOf(copy)]
      expect(arrived).toMatchObject(original)
      for (const name of Object.keys(original)) everSent.add(name)
      expect(Object.keys(arrived).filter((name) => !everSent.has(name))).toEqual([])
      expect(Object.keys(arrived).filter((name) => fs.lstatSync(join(copy, name)).mode & 0o6000)).toEqual([])
    }
  },
)

test('twins cross once, a renamed file not at all, and a changed file only in its changed blocks', async () => {
  const [large, small] = [randomData(2 * MiB), randomData(200_000, 1)]
  const dir = folderOf({ a: large, b: large, c: small, 'sub/d': small })
  const { send, copy } = senderAndReceiver()
  expect((await send(dir)).receivedBytes).toBeLessThan(2 * MiB + 300_000)
  expect(await send(dir)).toMatchObject({ existed: true })
  fs.renameSync(join(dir, 'b'), join(dir, 'sub/b2'))
  fs.renameSync(join(dir, 'c'), join(dir, 'c2'))
  expect((await send(dir)).receivedBytes).toBeLessThan(2000)
  fs.writeFileSync(join(dir, 'a'), damaged(large, MiB))
  expect((await send(dir)).receivedBytes).toBeLessThan(150_000)
  expect(pictureOf(copy)).toMatchObject(pictureOf(dir))
  expect(fs.readdirSync(copy).sort()).toEqual(['a', 'b', 'c', 'c2', 'sub'])
})

test("the user's edits and links stay, and the rest is updated", async () => {
  const dir = folderOf({ edited: 'one', plain: 'one' })
  const { send, copy, notes } = senderAndReceiver()
  const elsewhere = tempFolder()
  await send(dir)
  folderOf({ edited: 'own' }, copy)
  fs.symlinkSync(elsewhere, join(copy, 'sub'))
  folderOf({ edited: 'two', plain: 'two', 'sub/x': 'x' }, dir)
  await expect(send(dir)).rejects.toMatchObject({ exitCode: 13, message: expect.stringContaining('2 names') })
  expect(notes.join()).toMatch(/edited has been edited here/)
  expect(['edited', 'plain'].map((name) => fs.readFileSync(join(copy, name), 'utf8'))).toEqual(['own', 'two'])
  await send(dir, { overwrite: true })
  expect(pictureOf(copy)).toEqual(pictureOf(dir))
  expect(fs.readdirSync(elsewhere)).toEqual([])
})

test("another sender's folder of the same name loses nobody a file", async () => {
  const [alice, bob] = [folderOf({ a: 'precious', b: 'fetched' }), folderOf({ a: 'other', b: 'his' })]
  const dir = tempFolder()
  const copy = join(dir, basename(alice))
  fs.mkdirSync(copy)
  fs.writeFileSync(join(copy, 'a'), 'precious')
  const [notes, complete] = [[], []]
  const fetchFrom = async (folder) => {
    const seeding = await seedFolder(newClient(), folder, { onComplete: () => complete.push(folder) })
    return downloadFolder(newClient(), seeding.link(), { dir, onNote: (note) => notes.push(note) }).done
  }
  await fetchFrom(alice)
  await expect(fetchFrom(bob)).rejects.toMatchObject({ exitCode: 13 })
  const aside = /is kept in (.*)/.exec(notes.join('\n'))[1]
  const texts = [join(copy, 'a'), join(copy, 'b'), join(aside, 'b')].map((path) =>
    fs.readFileSync(path, 'utf8'),
  )
  expect([texts, complete]).toEqual([['precious', 'his', 'fetched'], [alice]])
})

test('what cannot be carried is named with its reason', async () => {
  const dir = folderOf({ 'a/b': 'b', '.git/HEAD': 'h' })
  fs.symlinkSync('..', join(dir, 'a/top'))
  fs.symlinkSync('a/top/..', join(dir, 'through'))
  fs.symlinkSync(tempFolder(), join(dir, 'absolute'))
  fs.writeFileSync(Buffer.from(`${dir}/caf\xe9`, 'latin1'), '')
  execFileSync('mkfifo', [join(dir, 'pipe')])
  const { send, copy, notes } = senderAndReceiver()
  await send(dir, {}, { selection: { exclude: ['.git'] } })
  expect(Object.keys(pictureOf(copy)).sort()).toEqual(['/a', '/a/b', '/a/top'])
  for (const reason of [/through .*leads out/, /absolute path/, /not in UTF-8/, /named pipe/])
    expect(notes.join('\n')).toMatch(reason)
  expect(linkFault(dir, 'a/x', '../a/../a/b')).toBeUndefined()
  expect(linkFault(dir, 'x', 'later/../a')).toMatch(/may lead out/)
})

test('a listing with a link that leads out, or a name that does, makes neither', async () => {
  const [www, out, notes] = [tempFolder(), tempFolder(), []]
  const { url } = await serveFolder(www)
  const fetch = (entry) => {
    const builder = new PageBuilder()
    const write = (hash, bytes) => folderOf({ [`rootget.listing/${hash}`]: bytes }, www)
    builder.add({ mtimeMs: 0, ...entry })
    const head = encodeHead({
      name: 'share',
      scheme: 'fuchsia',
      top: builder.finish(write),
      entries: 1,
      files: 0,
      size: 0,
    })
    write(hashOfHead(head), head)
    return downloadFolder(newClient(), [`rootget:folder?v=1&hash=${hashOfHead(head)}`, url], {
      dir: out,
      onNote: (note) => notes.push(note),
    }).done
  }
  await expect(fetch({ kind: 'link', name: 'up', target: '..' })).rejects.toMatchObject({ exitCode: 17 })
  expect(notes.join()).toMatch(/leads out of the folder/)
  await expect(fetch({ kind: 'file', name: '../x', size: 0, digest: '' })).rejects.toMatchObject({
    exitCode: 32,
  })
  expect(Object.keys(pictureOf(out)).filter((name) => !name.startsWith('/.rootget-'))).toEqual(['/share'])
})

test("a folder's root is that of the Merkle-radix tree of its entries, and a damaged page fails", async () => {
  for (const count of [0, 1, 2, 129, 300]) {
    const entries = Array.from({ length: count }, (_, n) => ({
      kind: 'link',
      name: `n${n}`,
      mtimeMs: n,
      target: 't',
    }))
    const [builder, pages] = [new PageBuilder(), new Map()]
    entries.forEach((entry) => builder.add(entry))
    const top = builder.finish((hash, bytes) => pages.set(hash, bytes))
    const { tree } = await treeOf(entries.map((entry) => [treeKey(entry.name), encodeEntry(entry)]))
    expect(top.hash).toBe(tree.root.hash)
    const read = (ref) => {
      const bytes = pages.get(ref.hash)
      if (count > 0)
        expect(() => checkPage(ref, damaged(bytes, bytes.length - 1), { scheme: 'fuchsia' })).toThrow()
      const page = checkPage(ref, bytes, { scheme: 'fuchsia' })
      return [...page.entries, ...page.below.flatMap(read)]
    }
    expect(read(topPage(top)).sort((a, b) => a.mtimeMs - b.mtimeMs)).toEqual(entries)
  }
})

test('a web server is a mirror, a lying one does no harm, and one file needs only its part of the listing', async () => {
  const dir = folderOf({ ...numbered(600), 'other/big#1': randomData(MiB + 1), 'other/a?b': 'odd' })
  const honest = await serveFolder(dirname(dir))
  const liar = await serveFolder(dir, (path, bytes) => (path.includes('listing') ? bytes : damaged(bytes, 0)))
  const { link } = await publishFolder(dir)
  const [client, out] = [newClient(), tempFolder()]
  const get = (mirrors, include) =>
    downloadFolder(client, [link, ...mirrors], { dir: out, selection: { include } }).done
  await expect(get([liar.url], ['d/f7'])).rejects.toMatchObject({ exitCode: 32 })
  const misnamed = [link.replace('name=share', 'name=other'), liar.url]
  await expect(downloadFolder(client, misnamed, { dir: out }).done).rejects.toThrow(/is called "share"/)
  await get([honest.url], ['d/f7'])
  expect(Object.keys(pictureOf(join(out, 'share')))).toEqual(['/d', '/d/f7'])
  expect(new Set(honest.asked).size).toBeLessThanOrEqual(7)
  expect((await get([liar.url, honest.url], ['/other'])).verified).toBe('segments')
  expect(pictureOf(join(out, 'share/other'))).toEqual(pictureOf(join(dir, 'other')))
  await expect(get([honest.url], ['/none'])).rejects.toThrow(/matches nothing/)
  expect(await verifyFolder(client, dir, link)).toEqual({ ok: true, wrong: [] })
  folderOf({ 'other/a?b': 'own' }, join(out, 'share'))
  const { wrong } = await verifyFolder(client, join(out, 'share'), [link, honest.url], {
    selection: { include: ['/other'] },
  })
  expect(wrong).toEqual([{ name: 'other/a?b', reason: 'differs' }])
})

test('a receiver waits for its sender, says so, and then serves the folder onward', async () => {
  const dir = folderOf({ ...numbered(5), big: randomData(MiB + 1) })
  const { sender, receiver, out, notes } = senderAndReceiver()
  const first = await seedFolder(sender, dir)
  await first.stop()
  await expect(
    downloadFolder(receiver, first.link(), { dir: out, peerTimeoutMs: 50 }).done,
  ).rejects.toMatchObject({ exitCode: 3 })
  const download = downloadFolder(receiver, first.link(), {
    dir: out,
    seed: true,
    onNote: (note) => notes.push(note),
  })
  await until(() => notes.some((note) => note.includes('waiting')))
  await seedFolder(sender, dir)
  const { seeding } = await download.done
  await sender.close()
  const { path } = await downloadFolder(newClient(), seeding.link(), { dir: tempFolder() }).done
  expect(pictureOf(path)).toEqual(pictureOf(dir))
})

test('a batch gives served files to those who know their roots, and nothing from a peer that has no batches', async () => {
  const data = randomData(4096)
  const { sender, receiver } = senderAndReceiver()
  const seeding = await sender.seed(join(folderOf({ a: data }), 'a'))
  const [network, contacts] = [await receiver.network(), parseContacts(sender.addresses(), 'peer')]
  const options = { flow: receiver.traffic.download, signal: receiver.traffic.signal }
  const contents = new SmallContents(network, () => contacts, options)
  const get = (bytes) => contents.get({ root: hashBytes(bytes), size: bytes.length })
  expect(await Promise.all([get(data), get(randomData(5))])).toEqual([data, undefined])
  expect(seeding.uploadedBytes).toBe(4096)
  await expect(
    askBatch(network, contacts[0], { collection: 'other', keys: [], maxBytes: 0 }, options),
  ).rejects.toMatchObject({ kind: 'not-found' })
  await (await sender.network()).libp2p.unhandle(BATCH_PROTOCOL)
  expect(await get(data)).toBeUndefined()
})
