// What deployed THEX programs write, and the traps for a verifier.
import { expect, test } from 'vitest'
import { parseUrn } from '../../src/index.js'
import { openTree } from '../../src/verify/trees/tree-files.js'
import { REFERENCE_ROOTS } from '../reference/roots.js'
import { damaged } from '../support/data.js'
import { bytesOfView, loadAll, never, treeFile } from '../support/trees.js'
import { fetched, KiB, MiB, published, refused } from '../support/world.js'

const BREADTH_FIRST = 'http://open-content.net/spec/thex/breadthfirst'
const pad = (bytes) => Buffer.concat([Buffer.from(bytes)], Math.ceil(Buffer.from(bytes).length / 4) * 4)

function record(flags, format, type, data, id = '') {
  const header = Buffer.from([0x08 | flags, format << 4, 0, 0, 0, id.length, 0, type.length, 0, 0, 0, 0])
  header.writeUInt32BE(Buffer.from(data).length, 8)
  return Buffer.concat([header, pad(id), pad(type), pad(data)])
}

const message = (xml, rows) =>
  Buffer.concat([record(4, 1, 'text/xml', xml), record(2, 2, BREADTH_FIRST, rows, 'uuid:x')])

/** Six blocks of 64 KiB, in rows of 1, 2, 3 and 6. */
async function sample(size = 328_680, options = {}) {
  const file = await published(size, { scheme: 'tiger', ...options })
  const xml = file.tree.toString('latin1', 20, 20 + file.tree.readUInt32BE(8))
  const rows = file.tree.subarray(file.tree.lastIndexOf(BREADTH_FIRST) + 48)
  const root = parseUrn(file.urn)
  const accepts = async (bytes) =>
    expect((await (await loadAll(root, size, bytes)).verify(0, file.data)).bad).toEqual([])
  const rejects = (bytes, why) => expect(loadAll(root, size, bytes)).rejects.toThrow(why)
  return { ...file, xml, rows, root, accepts, rejects }
}

test('publish counts rows in depth, and the Gnutella form one less', async () => {
  const { xml, rows, root, size, tree } = await sample()
  expect([/depth="(\d+)"/.exec(xml)[1], rows.length / 24]).toEqual(['4', 12])
  const gnutella = bytesOfView((await loadAll(root, size, tree)).view('gnutella'))
  expect(gnutella.toString('latin1')).toBe(tree.toString('latin1').replace('depth="4"', 'depth="3"'))
})

test('the quirks of deployed writers are read', async () => {
  const { xml, rows, accepts } = await sample()
  const descriptions = [
    xml.replace('SYSTEM', 'system'),
    xml.replaceAll('"', "'").replaceAll('\r\n', ''),
    xml.replace(/<!DOCTYPE.*>/, ''),
    xml.replace('</hashtree>', ''),
    `${xml}\0junk`,
    xml.replace('depth="4"', 'depth="3"'),
  ]
  for (const text of descriptions) await accepts(message(text, rows))
  await accepts(Buffer.concat([record(4, 1, BREADTH_FIRST, xml), record(2, 2, BREADTH_FIRST, rows)]))
  await accepts(
    Buffer.concat([
      record(4, 1, 'text/xml', xml),
      record(0, 2, BREADTH_FIRST, rows),
      record(2, 2, 'http://ed2k', 'md4'),
    ]),
  )
  const chunks = [
    record(1, 2, BREADTH_FIRST, rows.subarray(0, 31)),
    record(1, 0, '', rows.subarray(31, 100)),
    record(2, 0, '', rows.subarray(100)),
  ]
  await accepts(
    Buffer.concat([record(5, 1, 'text/xml', xml.slice(0, 9)), record(0, 0, '', xml.slice(9)), ...chunks]),
  )
  await accepts(rows)
  await accepts(rows.subarray(-6 * 24))
  await accepts(rows.subarray(3 * 24, 6 * 24))
  await accepts(rows.subarray(0, 3 * 24))
})

test('trap 1: a tree that states another size than the link is refused', async () => {
  const { xml, rows, rejects } = await sample()
  await rejects(message(xml.replace('328680', '393216'), rows), 'for a file of 393216 bytes, not 328680')
})

test('trap 2: without a size, a row that folds to the root under a false one fools nobody', async () => {
  const file = await sample()
  const { data, xml, rows } = file
  const half = (at) => REFERENCE_ROOTS.tiger(data.subarray(at * 32 * KiB, (at + 1) * 32 * KiB))
  const bottom = rows.subarray(-6 * 24)
  const seven = Buffer.concat([bottom.subarray(0, 4 * 24), half(8), half(9), bottom.subarray(-24)])
  const four = Buffer.concat([rows.subarray(3 * 24, 5 * 24), bottom.subarray(4 * 24)])
  const forged = message(
    xml.replace('328680', '394216'),
    Buffer.concat([rows.subarray(0, 3 * 24), four, seven]),
  )
  expect((await loadAll(file.root, undefined, forged)).size).toBe(394_216)
  const longer = Buffer.concat([
    data.subarray(0, 320 * KiB),
    Buffer.alloc(64 * KiB, 7),
    data.subarray(320 * KiB),
  ])
  const [liar, honest] = [
    await file.mirror({ data: longer, tree: forged }),
    await file.mirror({ delayMs: 150 }),
  ]
  expect((await fetched(data, [file.urn, liar.file, honest.file])).from(honest).state).toBe('idle')
  const alone = await refused([file.urn, liar.file])
  expect([alone.error.exitCode, alone.files.includes('f.bin')]).toEqual([32, false])
})

test('trap 3: the leaf size and the digest come from the URN', async () => {
  const { xml, rows, rejects } = await sample()
  await rejects(message(xml.replace('"1024"', '"2048"'), rows), 'leaves of 2048 bytes, not 1024')
  await rejects(message(xml.replace('digest/tiger', 'digest/sha1'), rows), 'another digest')
  await rejects(message(xml.replace('"24"', '"20"'), rows), 'another digest')
})

test('trap 4: a matching first hash proves nothing', async () => {
  const { xml, rows, rejects } = await sample()
  for (let at = 0; at < rows.length; at += 24)
    await rejects(message(xml, damaged(rows, at)), 'does not match the root')
})

test('trap 5: partial rows and spare bytes are refused', async () => {
  const { xml, rows, rejects } = await sample()
  for (const bytes of [
    rows.subarray(0, -24),
    rows.subarray(0, -1),
    Buffer.concat([rows, Buffer.alloc(24)]),
  ]) {
    await rejects(message(xml, bytes), 'does not fit')
  }
})

test('trap 6: a promoted node is copied, and equal neighbours are legal', async () => {
  const { xml, rows, rejects } = await sample()
  expect(rows.subarray(2 * 24, 3 * 24)).toEqual(rows.subarray(5 * 24, 6 * 24))
  await rejects(message(xml, damaged(rows, 5 * 24)), 'does not match')
  const zeros = await published(Buffer.alloc(300_000), { scheme: 'tiger' })
  await fetched(zeros.data, [zeros.link, (await zeros.mirror()).file], { requireTree: true })
})

test('trap 7: the deepest tree is used, and one that is only the root counts as none', async () => {
  const file = await sample(5 * MiB)
  const [top, shallow] = [await sample(5 * MiB, { depth: 1 }), await sample(5 * MiB, { depth: 2 })]
  const liar = await file.mirror({ tree: shallow.tree, data: damaged(file.data, 100) })
  const deep = await file.mirror({
    handler: (exchange) => (exchange.isTree ? exchange.serve({ delayMs: 100 }) : exchange.reply(404)),
  })
  const { status } = await refused([file.link, liar.file, deep.file])
  expect(status.completedBytes).toBe(5 * MiB - 64 * KiB)
  expect((await fetched(file.data, [file.link, (await file.mirror({ tree: top.tree })).file])).verified).toBe(
    'whole',
  )
})

test('trap 8: a block is hashed as a tree of its own, and must have its exact length', async () => {
  const { root, size, tree: bytes, data } = await sample()
  const tree = await loadAll(root, size, bytes)
  expect((await tree.verify(320 * KiB, data.subarray(320 * KiB))).bad).toEqual([])
  await expect(tree.verify(320 * KiB, data.subarray(320 * KiB, -1))).rejects.toThrow('not whole blocks')
})

test('traps 9 and 12: X-Thex-URI is a hint on its own origin, and never gives the root', async () => {
  const [file, other] = [await sample(), await sample(328_681)]
  const elsewhere = await file.mirror()
  const hinted = async (uri) => {
    const mirror = await file.mirror({
      tree: null,
      headers: { 'x-thex-uri': `${uri} ; ${other.urn.slice(-39)}` },
    })
    mirror.options.files.t = file.tree
    return mirror.file
  }
  expect((await fetched(file.data, [file.link, await hinted('/t')])).verified).toBe('segments')
  expect(
    (await fetched(file.data, [file.link, await hinted(elsewhere.urlOf(file.treeName).slice(5))])).verified,
  ).toBe('whole')
  expect((await fetched(file.data, [await hinted('/t')])).verified).toBe('none')
  expect(elsewhere.requests).toEqual([])
})

test('trap 10: lengths are checked before anything is read or allocated', async () => {
  const { xml, rows, root, size, tree, rejects } = await sample()
  const huge = Buffer.from(tree)
  huge.writeUInt32BE(0xffff_fff0, tree.indexOf('uuid:', 20 + xml.length) - 4)
  await rejects(huge, 'ends in the middle')
  await rejects(message(xml.replace('328680', '9007199254740993'), rows), 'not a number')
  await rejects(
    Buffer.concat([record(5, 1, 'text/xml', xml), ...Array(4096).fill(record(1, 0, '', ''))]),
    'more than 4096 DIME records',
  )
  const long = treeFile(message(xml + ' '.repeat(MiB), rows))
  await expect(openTree(root, size, long, never)).rejects.toThrow('longer than 16 KiB')
  expect(long.bytesRead).toBeLessThan(9 * KiB)
})

test('trap 11: no entities, no repeats, and only plain digits', async () => {
  const { xml, rows, rejects } = await sample()
  await rejects(message(xml.replace(/<!DOCTYPE.*>/, '<!DOCTYPE hashtree [<!ENTITY a "b">]>'), rows), 'DTD')
  await rejects(message(xml.replace(/<file.*/, '$&$&'), rows), 'exactly one file')
  await rejects(message(xml.replace('<file', '<file size="1"'), rows), 'not well-formed')
  for (const text of ['0x503e8', '328680.0', '+328680'])
    await rejects(message(xml.replace('328680', text), rows), 'not a number')
})

test('trap 13: the spare bits of a base32 root are ignored', () => {
  const urn = 'urn:tree:tiger:LWPNACQDBZRYXW3VHJVCJ64QBZNGHOHHHZWCLNQ'
  expect(parseUrn(urn.replace(/Q$/, 'X').toLowerCase()).urn).toBe(urn)
})

test('trap 14: new trees do not use SHA-1 unless asked', async () => {
  expect((await published(1)).urn).toMatch(/^urn:fuchsia:/)
})
