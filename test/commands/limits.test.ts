// The limits of docs/limits.md that concern documents, each tried just past its value, in a process with little memory.
import { truncateSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { start, tempFolder } from '../support/fixtures.js'
import { CLI } from '../support/process.js'
import { MiB, mirrorOf, published, refused } from '../support/world.js'

const HEX = 'ab'.repeat(32)
const URN = `urn:fuchsia:${HEX}`
const metalink = (body) => `<metalink xmlns="urn:ietf:params:xml:ns:metalink">${body}</metalink>`
const times = (count, line) => Array.from({ length: count }, (_, n) => line(n)).join('')
const files = (count) => metalink(times(count, (n) => `<file name="${n}"><url>http://h/${n}</url></file>`))

function capped(args, content) {
  const cwd = tempFolder()
  writeFileSync(join(cwd, 'in'), typeof content === 'number' ? '' : content)
  if (typeof content === 'number') truncateSync(join(cwd, 'in'), content)
  return start(process.execPath, ['--max-old-space-size=200', CLI, ...args], { cwd, timeout: 30_000 }).exited
}

const INSPECT = ['inspect', '--json', 'in']

test.each([
  ['a document', INSPECT, () => 16 * MiB + 1, 'larger than 16 MiB'],
  [
    'a zipped list',
    ['get', '-i', 'in'],
    () => gzipSync(Buffer.alloc(256 * MiB + 1, 10), { level: 1 }),
    'more than 268435456 bytes',
  ],
  ['the depth of XML', INSPECT, () => metalink('<a>'.repeat(33) + '</a>'.repeat(33)), 'nested'],
  ['the tags of XML', INSPECT, () => metalink('<a/>'.repeat(499_999)), 'more than 500000 tags'],
  ['the files of a Metalink', INSPECT, () => files(20_001), 'more than 20000 files'],
  [
    'the length of a path',
    INSPECT,
    () => metalink(`<file name="${'a/'.repeat(1024)}b"/>`),
    'not a safe relative path',
  ],
  ['the length of a link', INSPECT, () => `magnet:?xt=${URN}&dn=`.padEnd(262_145, 'a'), 'longer than 262144'],
  ['the fields of a link', INSPECT, () => `magnet:?xt=${URN}${'&a=b'.repeat(2000)}`, 'more than 2000 fields'],
  ['the links in a file', INSPECT, () => `${URN}\n`.repeat(20_001), 'more than 20000 links'],
  ['the length of a URL', ['get', 'http://127.0.0.1:1/'.padEnd(16_385, 'a')], () => '', 'not a valid URL'],
  [
    'the lines of a checksum list',
    ['hash', '--check', 'in'],
    () => `${'\n'.repeat(500_000)}${HEX}  a\n`,
    'more than 500000 lines',
  ],
  [
    'the entries of a download list',
    ['get', '-i', 'in'],
    () => 'x\n'.repeat(2_000_001),
    'more than 2000000 downloads',
  ],
  [
    'the options of an entry',
    ['get', '-i', 'in'],
    () => `x\n${' a=b\n'.repeat(1001)}`,
    'more than 1000 options',
  ],
  ['a leaf', ['hash', '--scheme', 'tiger', '--leaf-size', '16777217', 'in'], () => '', 'from 1 to 16777216'],
  ['a size', ['inspect', `magnet:?xt=${URN}&xl=${2 ** 53}`], () => '', 'not a whole number of bytes'],
  ['a catalogue link', ['inspect', 'rootget:catalog?'.padEnd(65_537, 'a')], () => '', 'limit of 65536'],
  ['the shards', ['follow', 'x', '-d', 'd', '--shard', '1/1000001'], () => '', 'at most 1000000'],
  [
    'a config file',
    ['daemon', 'start', '--state', 's', '--config', 'in'],
    () => MiB + 1,
    'larger than 1048576',
  ],
])('%s', async (_, args, content, words) => {
  const { code, stderr } = await capped(args, content())
  expect([[20, 27, 28].includes(code), stderr]).toEqual([true, expect.stringContaining(words)])
})

test('at their limits, a Metalink is read whole, and only its best 1,000 mirrors are kept', async () => {
  expect((await capped(INSPECT, files(20_000))).stdout.trim().split('\n')).toHaveLength(20_000)
  const mirrors = metalink(
    `<file name="a">${times(1001, (n) => `<url priority="${1001 - n}">http://h/${n}</url>`)}</file>`,
  )
  const { mirrors: kept } = JSON.parse((await capped(INSPECT, mirrors)).stdout)
  expect([kept.length, kept[0].url]).toEqual([1000, 'http://h/1000'])
})

test('a tree file that can only be had whole is not read past its limit', async () => {
  const file = await published(MiB)
  const mirror = await file.mirror({ tree: Buffer.alloc(MiB + MiB / 8 + 1), ignoreRanges: true })
  const { notes } = await refused([file.link, (await file.mirror({ tree: null })).file], {
    trees: [mirror.urlOf(file.treeName)],
    requireTree: true,
  })
  expect(notes).toEqual([expect.stringContaining('too large to be the tree')])
})

test('chunk headers that never end are refused', async () => {
  const reply = `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1;${'x'.repeat(65_535)}`
  const mirror = await mirrorOf({ handler: (x) => x.request.socket.end(reply) })
  expect((await refused([mirror.urlOf('f')], { maxTries: 1 })).error.message).toContain(
    'chunk headers do not end',
  )
})
