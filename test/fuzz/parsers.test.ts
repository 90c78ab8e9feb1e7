// Good input for every parser, for the fuzzer to mutate.
import { hash } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { Duplex } from 'node:stream'
import { expect } from 'vitest'
import { Contents, decodeRecord } from '../../src/collection/holdings/entries.js'
import { formatCatalogLink, parseCatalogLink } from '../../src/collection/catalogue/link.js'
import * as index from '../../src/collection/catalogue/messages.js'
import { checkPage, PageBuilder, topPage } from '../../src/collection/folder/pages.js'
import { decodeHead, encodeHead } from '../../src/collection/folder/records.js'
import { parseFolderLink } from '../../src/link/folder-link.js'
import {
  decodeBatchReply,
  decodeBatchRequest,
  encodeBatchRequest,
} from '../../src/net/peer/batch/messages.js'
import { parsePlaced } from '../../src/store/output/copy/record.js'
import { parseArguments } from '../../src/commands/aria2c/arguments.js'
import { parseConfig } from '../../src/commands/config-file.js'
import { parseCall } from '../../src/daemon/rpc/xml-rpc.js'
import { expandPatterns } from '../../src/link/patterns.js'
import { readOptions } from '../../src/options/texts.js'
import { Dispatcher } from '../../src/daemon/rpc/dispatcher.js'
import { count, method, strings, struct } from '../../src/daemon/rpc/method.js'
import {
  decodeProof,
  encodeProof,
  parseUrn,
  publish,
  RootgetError,
  treeKey,
  verifyProof,
} from '../../src/index.js'
import { findInList, parseChecksumList, parseChecksumOption } from '../../src/link/checksums/reader.js'
import { parseHubName } from '../../src/link/huggingface/name.js'
import { nextQueryIn, parsePage, parseRevision } from '../../src/link/huggingface/replies.js'
import { Selection } from '../../src/link/selection.js'
import { readInputList } from '../../src/link/input-list.js'
import { parseMagnet } from '../../src/link/magnet.js'
import { parseMetalink } from '../../src/link/metalink.js'
import { challengeIn } from '../../src/net/http/challenge.js'
import { parseCookieFile } from '../../src/net/http/cookie-file.js'
import { Jar } from '../../src/net/http/cookie-jar.js'
import { parseNetrc } from '../../src/net/netrc.js'
import { Extent } from '../../src/net/http/extent.js'
import {
  dispositionName,
  parseAvailableRanges,
  quotaResetMs,
  retryAfterMs,
} from '../../src/net/http/headers.js'
import { Http1Connection } from '../../src/net/http/http1.js'
import { Reply as HttpReply } from '../../src/net/http/reply.js'
import { Wire } from '../../src/net/http/wire.js'
import { swarmKeyIn } from '../../src/net/peer/key/text.js'
import { Channel } from '../../src/net/peer/wire/channel.js'
import { Reply, Request } from '../../src/net/peer/wire/messages.generated.js'
import { Requester } from '../../src/net/peer/wire/requester.js'
import { respond } from '../../src/net/peer/wire/responder.js'
import { parseCheckpoint } from '../../src/store/output/checkpoint.js'
import { parseAria2Control } from '../../src/store/output/donor.js'
import { parseSetRecord } from '../../src/store/output/set-record.js'
import { formatLock, parseLock } from '../../src/util/lock-record.js'
import { textOf } from '../../src/util/text-file.js'
import { parseDescription } from '../../src/thex/description.js'
import { ChainOffer } from '../../src/verify/chain/offer.js'
import { openTree } from '../../src/verify/trees/tree-files.js'
import { numbered, treeOf } from '../holdings/support.js'
import { referenceSwarmChunk } from '../reference/swarm-chunk.js'
import { bytesOf } from '../reference/words.js'
import { randomData } from '../support/data.js'
import { fuzz } from '../support/fuzz.js'
import { never, treeFile } from '../support/trees.js'
import { MiB, published } from '../support/world.js'

function tree(scheme, { size = 300_000, change = (bytes) => bytes, sized = true } = {}) {
  return async () => {
    const file = await published(size, { scheme })
    return [change(file.tree), (bytes) => useTree(parseUrn(file.urn), sized ? size : undefined, bytes)]
  }
}

async function useTree(root, size, bytes) {
  const offer = await openTree(root, size, treeFile(bytes), never)
  if (offer instanceof ChainOffer) return offer.createTree().follow(await offer.states(never))
  await offer.createTree().load(offer, { start: 0, end: Math.min(offer.size, 16 * MiB) }, never)
}

class LoopChannel extends Channel {
  frameBytes = MiB
  async transmit() {}
  setReading() {}
  destroy() {}
}

const frame = (id, body) =>
  Buffer.concat([Buffer.from([0, 0, 0, id, 0, 0, body.length >> 8, body.length & 255]), body])

/** A channel turns whatever is wrong into its own end. */
const channelOf = (listen) => async (bytes) => {
  const channel = new LoopChannel()
  listen(channel)
  channel.receive(bytes)
  channel.close()
  expect(await channel.closed).toBeInstanceOf(RootgetError)
}

async function useReply(bytes) {
  // The server answers the request with these bytes, and closes.
  const socket = new Duplex({
    read() {},
    write(_request, _encoding, done) {
      setImmediate(() => (socket.push(bytes), socket.push(null)))
      done()
    },
  })
  const connection = new Http1Connection(socket, new Wire(), { address: '' })
  const received = await connection.send({ method: 'GET', target: '/', headers: [] }, {})
  const reply = new HttpReply(received, new URL('http://h/'), { release() {} })
  const { headers } = reply
  await Extent.of(reply, { start: 0, end: 5 }, 9)
  return [
    dispositionName(headers['content-disposition']),
    parseAvailableRanges(headers['x-available-ranges']),
    retryAfterMs(headers),
    challengeIn(headers['www-authenticate']),
    await reply.bytes(MiB),
  ]
}

const hex = 'ab'.repeat(32)
const text = (good, parse) => async () => [good, (bytes) => parse(bytes.toString())]

const HASHING = { scheme: 'fuchsia' } as const
const PARSERS = {
  'folder link': text(
    `rootget:folder?v=1&hash=${'a'.repeat(64)}&name=n&size=1&mirror=http://h/a`,
    parseFolderLink,
  ),
  'head of a folder': async () => [
    encodeHead({
      ...HASHING,
      name: 'n',
      top: { hash: 'a'.repeat(64), count: 1 },
      entries: 1,
      files: 1,
      size: 1,
    }),
    decodeHead,
  ],
  'page of a folder': async () => {
    const builder = new PageBuilder()
    builder.add({ kind: 'file', name: 'a', mtimeMs: 1, executable: true, size: 1, digest: 'a'.repeat(64) })
    builder.add({ kind: 'link', name: 'b', mtimeMs: 1, target: 'a' })
    builder.add({ kind: 'folder', name: 'c', mtimeMs: 1, count: 0, hash: 'a'.repeat(64) })
    let page
    const top = topPage(builder.finish((_, bytes) => (page = bytes)))
    return [page, (bytes) => checkPage(top, bytes, HASHING)]
  },
  "a line of a copy's record": text('["a","folder","",1]', parsePlaced),
  'batch request': async () => [
    encodeBatchRequest({ claim: Buffer.alloc(64), keys: [Buffer.alloc(34)] }),
    decodeBatchRequest,
  ],
  'batch reply': async () => [
    Buffer.from('0000000161ffffffff', 'hex'),
    (bytes) => decodeBatchReply(bytes, 2),
  ],
  DIME: tree('tiger'),
  'DIME, size unknown': tree('thex-sha1', { sized: false }),
  'bare THEX row': tree('tiger', { change: (bytes) => bytes.subarray(-5 * 24) }),
  'THEX description': async () => {
    const { tree } = await published(9, { scheme: 'tiger' })
    return [tree.subarray(20, 20 + tree.readUInt32BE(8)), parseDescription]
  },
  'Fuchsia tree': tree('fuchsia'),
  'Swarm tree': tree('swarm', { sized: false }),
  'loose Swarm tree': async () => {
    const leaves = [100, 200].map((span) => ({
      span,
      hash: referenceSwarmChunk(span, randomData(span), 'plain'),
    }))
    const root = parseUrn(
      `urn:swarm:${referenceSwarmChunk(300, Buffer.concat(leaves.map(({ hash }) => hash)), 'plain').toString('hex')}`,
    )
    const records = leaves.flatMap(({ span, hash }) => [bytesOf(span), Buffer.alloc(1), hash])
    return [
      Buffer.concat([Buffer.from('SWTREE\x01\0'), bytesOf(300, 300), Buffer.from([2]), ...records]),
      (bytes) => useTree(root, undefined, bytes),
    ]
  },
  'Dmedia tree': tree('dmedia', { size: 9 * MiB }),
  'SHA-256 chain': tree('sha256', { sized: false }),
  'BitTorrent v2 tree': tree('bittorrent-v2'),
  'Bao outboard': tree('blake3', { sized: false }),
  link: text(
    `magnet:?xt=urn:fuchsia:${hex}&xl=5&dn=a%20b&ws=http://h/&x.peer=/ip4/1&x.tree=http://h/t&xt.2=urn:sha1:${'A'.repeat(32)}`,
    parseMagnet,
  ),
  URN: text(`urn:tree:tiger/4096:${'A'.repeat(39)}`, parseUrn),
  'catalogue link': text(
    formatCatalogLink({ publicKey: randomData(32), leafKey: randomData(32), peers: ['/ip4/1'] }),
    parseCatalogLink,
  ),
  'Metalink 4': async () => [
    readFileSync(
      (await publish((await published(9)).path, { metalink: true, mirrors: ['http://h/'] })).metalinkPath,
    ),
    parseMetalink,
  ],
  'Metalink 3': async () => [
    `<metalink xmlns="http://www.metalinker.org/"><files><file name="a"><size>9</size><verification><pieces type="sha256" length="9"><hash piece="0">${hex}</hash></pieces></verification><resources maxconnections="1"><url preference="9">http://h/</url></resources></file></files></metalink>`,
    parseMetalink,
  ],
  'checksum list': async () => [
    `${hex} *a\nSHA256 (b) = ${hex}\n\\${hex}  c\\nd\n`,
    (bytes) => findInList(parseChecksumList(bytes, 'list'), ['b']),
  ],
  'checksum list, in other layouts': async () => [
    `# BLAKE2B HASH\n${hex}  a\nSHA256:\n ${hex} 5 d/b\nc: ${'ABABABAB '.repeat(4)}\n   ${'ABABABAB '.repeat(4)}\n\nHash : ${hex}\nPath : C:\\e\n| f | sha256:${hex} |\n`,
    (bytes) => findInList(parseChecksumList(bytes, 'list'), ['d/b']),
  ],
  'pasted checksum': text(`sha256-${btoa('x'.repeat(32))} a\n${hex} *b`, parseChecksumOption),
  'parameterized URL': text('http://[::1]/{a,b}/[01-10:3][x-z]', (url) => expandPatterns([url], 1000)),
  'aria2.conf': async () => [
    '# c\ndir=${HOME}/a\nsplit=4\nheader="A: b"\nmax-tries=\non-download-stop=~/h\n',
    (bytes) => parseConfig(bytes, 'aria2.conf', 'aria2c'),
  ],
  'aria2c arguments': text('-cx4 --max-tr 3 -Vtrue --no-seed --dir=~/a -j 999 -- u', (line) =>
    parseArguments(line.split(' ')),
  ),
  'XML-RPC': text(
    '<methodCall><methodName>m</methodName><params><param><value>t</value></param><param><value><array><data><value><i4>1</i4></value><value><struct><member><name>a</name><value><boolean>1</boolean></value></member></struct></value></data></array></value></param></params></methodCall>',
    parseCall,
  ),
  'checksum option': text(`sha-256=${hex}`, parseChecksumOption),
  'download list': async () => [
    'http://h/a\thttp://g/a\n  out=a\n# c\nhttp://h/b\n',
    (bytes) => [...readInputList(bytes, 'list')],
  ],
  'HTTP reply': async () => [
    'HTTP/1.1 206 OK\r\nContent-Range: bytes 0-4/9\r\nTransfer-Encoding: chunked\r\nRetry-After: 1\r\nWWW-Authenticate: Digest realm="a", qop=auth\r\nX-Available-Ranges: bytes 0-4,6-7\r\nContent-Disposition: a; filename="b"\r\n\r\n2\r\nab\r\n3;x\r\ncde\r\n0\r\n\r\n',
    useReply,
  ],
  'cookie file': async () => [
    '# c\n#HttpOnly_.h.test\tTRUE\t/\tFALSE\t0\ta\tb\nh FALSE /p TRUE 9 c d\n',
    (bytes) => new Jar(parseCookieFile(bytes, 'file')).saved(),
  ],
  netrc: text('machine h login a password "b\\"c"\nmacdef x\ny\n\ndefault login d\n', (text) =>
    parseNetrc(text, 'file'),
  ),
  'peer request': async () => [
    Buffer.concat([
      frame(0, Request.encode({ id: 1, range: { start: 5, end: 900 } })),
      frame(0, Request.encode({ id: 1, cancel: true })),
    ]),
    channelOf((channel) => respond(channel, 1, async () => {})),
  ],
  'peer reply': async () => [
    Buffer.concat([
      frame(
        0,
        Reply.encode({
          status: { size: 9, gained: [{ start: 1, end: 5 }], peers: [{ id: 'x', addresses: ['y'] }] },
        }),
      ),
      frame(1, randomData(9)),
    ]),
    channelOf((channel) => new Requester(channel, 'peer')),
  ],
  'index request': async () => [
    index.encodeRequest({ type: 'nodes', catalog: hex, refs: [{ prefix: '0110', hash: hex }] }),
    index.decodeRequest,
  ],
  'index reply': async () => [
    index.encodeNodesReply([randomData(70), undefined]),
    (bytes) => index.decodeNodesReply(bytes, 2),
  ],
  'swarm key': async () => [
    Buffer.from('\ufeffa secret\r\n'),
    (bytes) => swarmKeyIn(textOf(Buffer.from(bytes)), 'the key'),
  ],
  'catalogue record': async () => [
    new Contents([
      { urn: 'urn:x', size: 5, name: 'a', mtimeMs: 1e12, executable: true },
      { urn: 'urn:x', size: 5, name: 'con', mtimeMs: 5, kind: 'link', target: 'a' },
    ]).record('urn:x'),
    decodeRecord,
  ],
  'index record': async () => [
    new Contents([{ urn: 'urn:x', size: 5, name: 'a' }]).record('urn:x'),
    decodeRecord,
  ],
  proof: async () => {
    const { tree } = await treeOf(numbered(20))
    return [
      encodeProof(await tree.prove(treeKey('3'))),
      (bytes) => verifyProof(tree.root, treeKey('3'), decodeProof(bytes)),
    ]
  },
  // The checksum is mended each time, or nothing behind it would be reached.
  checkpoint: text(
    '{"subject":"s","verified":[[0,5],[9,12]],"staged":[[20,30]],"versions":{"a":"b"}}',
    (json) => parseCheckpoint(`rootget-checkpoint 1 ${hash('sha256', json)}\n${json}\n`),
  ),
  'hf:// address': text('hf://datasets/acme/tiny@refs/pr/3/a%20b/c.json', parseHubName),
  "model hub's revision": async () => [`{"id":"acme/tiny","sha":"${hex.slice(0, 40)}"}`, parseRevision],
  "model hub's listing": async () => [
    `[{"type":"file","path":"a","size":1,"lfs":{"oid":"${hex}","size":1}},{"type":"file","path":"b","size":0,"oid":"${hex.slice(0, 40)}"}]`,
    parsePage,
  ],
  'link to the next page': text('<http://h/a>; rel="prev", <http://h/a?cursor=b>; rel="next"', nextQueryIn),
  RateLimit: text('"api";r=3;t=9, "resolvers";r=0;t=55', (ratelimit) =>
    expect(quotaResetMs({ ratelimit })).toBeGreaterThanOrEqual(0),
  ),
  glob: text('a/**/[!x-z]?\\*.b*', (pattern) => new Selection({ include: [pattern] }).has('a/b/cd*.bin')),
  "a folder's record": text(
    'rootget-files 1\n\n{"repository":"r","name":"a","hash":"h","size":1,"stamp":"s"}',
    parseSetRecord,
  ),
  lease: text(formatLock({ pid: 7, birth: '9', token: 't', beat: 1, note: 'n' }).toString(), parseLock),
  "aria2's control file": async () => [
    Buffer.from('00010000000000000000001000000000000000300000000000000000000000000001a000000000', 'hex'),
    (bytes) => parseAria2Control(Buffer.from(bytes), 3 * MiB),
  ],
  RPC: async () => {
    const add = method([strings, struct, count], (_, options) => readOptions(options, 'add'))
    const unexpected = []
    const rpc = new Dispatcher({ add }, (secret) => secret === 's', {
      error: ({ err }) => unexpected.push(err),
    })
    const call = {
      methodName: 'add',
      params: ['token:s', ['u'], { out: 'a', header: ['A: b'], 'max-tries': '5' }, 0],
    }
    return [
      JSON.stringify([{ id: 1, method: 'system.multicall', params: [[call]] }]),
      async (bytes) => (await rpc.answer(bytes.toString()), expect(unexpected).toEqual([])),
    ]
  },
}

fuzz(PARSERS)
