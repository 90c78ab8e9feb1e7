// The built command, as a user runs it.
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { formatCheckpoint } from '../../src/store/output/checkpoint.js'
import { RangeSet } from '../../src/util/ranges.js'
import { damaged, randomData, sha256 } from '../support/data.js'
import { rootget, start, startRootget, tempFolder } from '../support/fixtures.js'
import { CLI, until } from '../support/process.js'
import { expectFile, fetched, LOOPBACK, MiB, mirrorOf, published } from '../support/world.js'

const sizeOf = (path) => statSync(path, { throwIfNoEntry: false })?.size ?? 0

test('a download prints its root and path, and names a liar in its summary', async () => {
  const file = await published(4 * MiB)
  const [liar, honest, cwd] = [
    await file.mirror({ lie: true }),
    await file.mirror({ delayMs: 30 }),
    tempFolder(),
  ]
  const { code, stdout, stderr } = await rootget(['get', file.link, liar.file, honest.file], { cwd })
  expect([code, stdout]).toEqual([0, `${file.urn}  ${join(cwd, 'f.bin')}\n`])
  expect(stderr).toContain(`0 B  ${liar.file}  lied: it sent bad bytes`)
  expect(stderr).toContain(`4 MiB  ${honest.file}`)
  expect(readdirSync(cwd)).toEqual(['f.bin'])
})

test('a second run fetches nothing, and a repair only the damage', async () => {
  const file = await published(4 * MiB)
  const [mirror, cwd] = [await file.mirror(), tempFolder()]
  const get = (...flags) => rootget(['get', file.link, mirror.file, '--json', ...flags], { cwd })
  await get()
  const before = mirror.requests.length
  expect(JSON.parse((await get()).stdout)).toMatchObject({ existed: true, receivedBytes: 0 })
  expect(mirror.requests).toHaveLength(before)

  const broken = damaged(file.data, MiB + 1)
  writeFileSync(join(cwd, 'f.bin'), broken)
  expect(await rootget(['verify', 'f.bin', file.link, mirror.file], { cwd })).toMatchObject({
    code: 32,
    stdout: '1048576-1056767\n',
  })
  expect(await get()).toMatchObject({ code: 13, stderr: expect.stringContaining('--repair') })
  expectFile(join(cwd, 'f.bin'), broken)
  expect(JSON.parse((await get('--repair')).stdout)).toMatchObject({
    sources: [{ bytes: 8192 }],
    verified: 'segments',
  })
  expect(await rootget(['verify', 'f.bin', file.urn], { cwd })).toMatchObject({
    code: 0,
    stdout: 'f.bin: OK\n',
  })
})

test('after kill -9 at two thirds, the same command finishes, and little is fetched twice', async () => {
  const file = await published(60 * MiB)
  const [mirror, cwd] = [await file.mirror({ rate: 60 * MiB }), tempFolder()]
  const first = startRootget(['get', file.link, mirror.file], { cwd })
  await until(() => mirror.bytes >= 40 * MiB)
  await first.stop('SIGKILL')
  expect((await rootget(['get', file.link, mirror.file], { cwd })).code).toBe(0)
  expectFile(join(cwd, 'f.bin'), file.data)
  expect(mirror.bytes).toBeLessThanOrEqual(76 * MiB)
})

test('progress survives a checkpoint that is intact, empty, zeroed, deleted or ahead, and a stale lock', async () => {
  const file = await published(8 * MiB)
  const stuck = await file.mirror({
    handler: (x) =>
      x.isTree || x.range.start < 4 * MiB
        ? x.serve({ range: { ...x.range, end: Math.min(x.range.end, 4 * MiB) } })
        : undefined,
  })
  const [mirror, cwd] = [await file.mirror(), tempFolder()]
  const child = startRootget(['get', file.link, stuck.file], { cwd })
  await until(() => existsSync(join(cwd, 'f.bin.part.state')) && sizeOf(join(cwd, 'f.bin.part')) > 3 * MiB)
  await child.stop('SIGKILL')
  const left = Object.fromEntries(readdirSync(cwd).map((name) => [name, readFileSync(join(cwd, name))]))
  const all = new RangeSet([{ start: 0, end: 8 * MiB }])
  const ahead = formatCheckpoint({
    subject: `${file.urn} ${8 * MiB} 0`,
    verified: all,
    staged: new RangeSet(),
    versions: {},
  })
  expect(left).toHaveProperty(['f.bin.part.lock'])
  for (const checkpoint of [left['f.bin.part.state'], '', Buffer.alloc(300), undefined, ahead]) {
    const dir = tempFolder()
    for (const [name, bytes] of Object.entries({ ...left, 'f.bin.part.state': checkpoint }))
      if (bytes !== undefined) writeFileSync(join(dir, name), bytes)
    expect((await fetched(file.data, [file.link, mirror.file], { dir })).suppliedBytes).toBeLessThan(5 * MiB)
  }
})

test('Ctrl-C keeps progress, a second process is refused, and another file does not inherit the part', async () => {
  const [file, smaller] = [await published(8 * MiB), await published(MiB)]
  const [mirror, cwd] = [await file.mirror({ rate: MiB }), tempFolder()]
  const first = startRootget(['get', file.link, mirror.file], { cwd })
  await until(() => sizeOf(join(cwd, 'f.bin.part')) > MiB)
  expect(await rootget(['get', file.link, mirror.file], { cwd })).toMatchObject({
    code: 11,
    stderr: expect.stringContaining(`process ${first.child.pid}`),
  })
  expect(await first.stop('SIGINT')).toMatchObject({
    code: 7,
    stderr: expect.stringContaining('the same command carries on'),
  })
  await fetched(smaller.data, [smaller.link, (await smaller.mirror()).file], { dir: cwd })
})

test.each([
  ['26', 'attachment; filename="a.tar.gz";', 'a.tar.gz'],
  ['26', Buffer.from('attachment; filename=grüß.bin').toString('latin1'), 'grüß.bin'],
  ['26', "attachment; filename=x; filename*=UTF-8''%E2%82%AC.bin", '€.bin'],
  ['27', 'attachment; filename="../x"', 'x'],
  ['27', 'attachment; filename="a\\b.rpm"', 'b.rpm'],
  ['27', 'attachment; filename=".."', 'plain.bin'],
  ['28', `attachment; filename=${'n'.repeat(251)}.iso`, `${'n'.repeat(251)}.iso`],
  ['28', `attachment; filename*=UTF-8''${encodeURI('字'.repeat(100))}.iso`, `${'字'.repeat(83)}.iso`],
  ['28', undefined, 'plain.bin'],
])('%s: the name in %j is made safe', async (_, disposition, name) => {
  const data = randomData(1000)
  const head = disposition ? `Content-Disposition: ${disposition}\r\n` : ''
  const reply = Buffer.concat([
    Buffer.from(`HTTP/1.0 200 OK\r\nContent-Length: 1000\r\n${head}\r\n`, 'latin1'),
    data,
  ])
  const url = `${(await mirrorOf({ handler: (x) => x.request.socket.end(reply) })).url}plain.bin?sig=${'s'.repeat(600)}`
  expect(readdirSync((await fetched(data, [url])).dir)).toEqual([name])
  expect(readdirSync((await fetched(data, [url], { output: 'mine' })).dir)).toEqual(['mine'])
})

test('a Metalink fills subfolders, and nothing outside the folder', async () => {
  const data = randomData(1000)
  const [mirror, top] = [await mirrorOf({ files: { f: data } }), tempFolder()]
  const files = ['../x', 'a\\b.rpm', '..', '/abs', 'sub/ok', 'link/y'].map(
    (name) => `<file name="${name}"><url>${mirror.url}f</url><url>sftp://h/f</url></file>`,
  )
  writeFileSync(
    join(top, 'm.meta4'),
    `<metalink xmlns="urn:ietf:params:xml:ns:metalink">${files.join('')}</metalink>`,
  )
  mkdirSync(join(top, 'out'))
  symlinkSync(top, join(top, 'out/link'))
  const { code, stderr } = await rootget(['get', '-M', 'm.meta4', '-d', 'out'], { cwd: top })
  expect([code, readdirSync(top), readdirSync(join(top, 'out'))]).toEqual([
    28,
    ['m.meta4', 'out'],
    ['link', 'sub'],
  ])
  expect(stderr).toContain('skipped 1 unsupported address (1 sftp)')
  expectFile(join(top, 'out/sub/ok'), data)
})

test('-o - and --range write only the bytes', async () => {
  const file = await published(3 * MiB, { scheme: 'tiger' })
  const get = async (...flags) =>
    (await rootget(['get', file.link, (await file.mirror()).file, '-o', '-', ...flags])).bytes
  expect(sha256(await get())).toBe(sha256(file.data))
  expect(await get('--range', '100-199')).toEqual(file.data.subarray(100, 200))
})

test('a list is fetched with the options of each entry, and one failure does not stop the rest', async () => {
  const [a, b, cwd] = [randomData(5000, 'a'), randomData(6000, 'b'), tempFolder()]
  const mirror = await mirrorOf({ files: { a, b, SUMS: Buffer.from(`${sha256(b)} *b\n`) } })
  const list = `# two files\n${mirror.url}a\t${mirror.url}gone\n  out=first\n  dir=sub\n  checksum=sha-256=${sha256(a)}\n\n${mirror.url}gone\n${mirror.url}b\n\tchecksum=${mirror.url}SUMS\n split=4\n`
  const { code, stdout } = await rootget(
    ['get', '-i', '-', '-j2', '-x16', '-s16', '-k1M', '-c', '-q', '-U', 'me/1', '--json'],
    { cwd, input: list },
  )
  expect([code, stdout.match(/"verified":"whole"/g).length]).toEqual([3, 2])
  expectFile(join(cwd, 'sub/first'), a)
  expectFile(join(cwd, 'b'), b)
  expect(new Set(mirror.requests.map(({ headers }) => headers['user-agent']))).toEqual(new Set(['me/1']))
})

test("A seeds, B downloads with --seed, A stops, and C gets the file from B's link alone", async () => {
  const file = await published(6 * MiB, { scheme: 'tiger' })
  rmSync(file.treePath)
  const a = startRootget(['seed', file.path, '--scheme', 'tiger', '--listen', LOOPBACK])
  const b = startRootget([
    'get',
    await a.line(/^magnet/),
    '-d',
    tempFolder(),
    '--seed',
    '--seed-ratio',
    '1',
    '--listen',
    LOOPBACK,
  ])
  const link = await b.line(/^magnet/)
  await b.line(/^urn/)
  expect((await a.stop()).code).toBe(0)
  await fetched(file.data, [link], { requireTree: true })
  expect((await b.exited).code).toBe(0)
})

test('hash, --check, publish and inspect agree', async () => {
  const cwd = tempFolder()
  const run = (args, input?) => rootget(args, { cwd, input })
  writeFileSync(join(cwd, 'a b'), randomData(200_000))
  writeFileSync(join(cwd, 'c\nd'), '')
  const { stdout: list, code } = await run(['hash', '--scheme', 'blake3', 'a b', 'missing', 'c\nd'])
  expect(code).toBe(3)
  const [urn] = list.split(' ')
  expect((await run(['hash', '--scheme', 'blake3', '-'], randomData(200_000))).stdout).toBe(`${urn}  -\n`)
  expect((await run(['hash', '--check', '-'], list)).code).toBe(0)
  const link = (
    await run(['publish', 'a b', '--scheme', 'blake3', '--metalink', '--mirror', 'http://u:p@h/d/'])
  ).stdout.trim()
  expect(link).toBe(`magnet:?xt=${urn}&xl=200000&dn=a%20b&ws=http://h/d/a%2520b`)
  for (const target of [link, 'a b.meta4', 'a b.blake3.tree']) {
    expect(JSON.parse((await run(['inspect', target, '--json'])).stdout)).toMatchObject({
      urn,
      size: 200_000,
      scheme: 'blake3',
    })
  }
  truncateSync(join(cwd, 'a b'), 100_000)
  expect(await run(['hash', '--check', '-'], list)).toMatchObject({
    code: 32,
    stdout: expect.stringMatching(/^a b: FAILED.*\nc.*: OK/),
  })
  expect((await run(['verify', 'a b', link.replace(/&ws.*/, '')])).stdout).toBe('98304-199999\n')
})

test('hashing a small file starts no worker, and a large one does', async () => {
  const spy = 'data:text/javascript,process.on("worker",()=>console.error("a worker"))'
  const hash = async (size) =>
    (await start(process.execPath, ['--import', spy, CLI, 'hash', (await published(size)).path]).exited)
      .stderr
  expect([await hash(4 * MiB), await hash(64 * MiB)]).toEqual(['', expect.stringContaining('a worker')])
})

test.each([
  [['get'], 28, 'nothing to download'],
  [['get', 'magnet:?xt=urn:btih:abc'], 27, 'BitTorrent'],
  [['get', 'urn:fuchsia:12'], 28, '64 hex characters'],
  [['get', `urn:fuchsia:${'0'.repeat(64)}`], 3, 'nowhere to get the file from'],
  [
    ['get', `urn:fuchsia:${'0'.repeat(64)}`, '--peer', 'nonsense', '--listen', LOOPBACK],
    28,
    'bad peer address',
  ],
  [['get', 'http://127.0.0.1:1/f', '--range', '5-2'], 28, 'first and last byte'],
  [['get', 'http://127.0.0.1:1/f', '--checksum', 'sha-256=abc'], 28, '64 hex digits'],
  [['get', 'http://127.0.0.1:1/f', '--proxy', 'gopher://x'], 28, 'unsupported scheme'],
  [['hash', '--scheme', 'md5', '-'], 28, 'fuchsia, tiger'],
  [['hash', '--scheme', 'dmedia', '-'], 28, 'no Dmedia hash'],
  [['hash', '--leaf-size', '4K', '-'], 28, 'only the THEX schemes'],
  [['seed', 'missing'], 3, 'no such file'],
  [['--json=false', 'ls'], 28, 'the command comes first'],
])('%j fails with %i and says why', async (args, code, words) => {
  expect(await rootget(args, { cwd: tempFolder() })).toMatchObject({
    code,
    stdout: '',
    stderr: expect.stringContaining(words),
  })
})
