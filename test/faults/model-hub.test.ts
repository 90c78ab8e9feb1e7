// The command and the daemon, with a model hub that rations, expires and is cut off.
import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { stampOf } from '../../src/store/output/set-record.js'
import { damaged, randomData, sha256 } from '../support/data.js'
import { rootget, startDaemon, startRootget, tempFolder } from '../support/fixtures.js'
import { digestsOf, filesIn, gitHash, startModelHub } from '../support/model-hub.js'
import { until } from '../support/process.js'

const MiB = 2 ** 20
const TOKEN = 'hf_dummy4tests'
const LOOPBACK = ['--listen', '/ip4/127.0.0.1/tcp/0']
const MODEL = {
  'config.json': Buffer.from('{"layers":2}\n'),
  'empty.txt': Buffer.alloc(0),
  'model.safetensors': randomData(2 * MiB),
  'onnx/config.json': Buffer.from('{"layers":2}\n'),
  'onnx/model.bin': randomData(5000, 1),
}
const NEXT = {
  ...MODEL,
  'config.json': Buffer.from('{"layers":3}\n'),
  'model.safetensors': randomData(2 * MiB, 2),
}

const get = (...args: string[]) => rootget(['get', 'hf://acme/tiny', ...args])

async function succeed(running: ReturnType<typeof rootget>) {
  const ended = await running
  expect(ended.code, ended.stderr).toBe(0)
  return ended
}

const textUnder = (dir: string) =>
  Object.keys(filesIn(dir))
    .map((path) => readFileSync(join(dir, path), 'latin1'))
    .join()

test('a second run fetches and reads nothing, but sees an edit that keeps the size and the time', async () => {
  const hub = await startModelHub(MODEL)
  const dir = tempFolder()
  const lines = ({ stdout }) => stdout.split('\n').sort()
  const first = await succeed(get('-d', dir))
  hub.requests.length = 0
  const second = await succeed(get('-d', dir))
  expect(lines(second)).toEqual(lines(first))
  expect(first.stderr).toContain('5 files: 5 done, 0 skipped, 0 failed')
  expect(second.stderr).toContain('5 files: 0 done, 5 skipped, 0 failed')
  expect(hub.resolved()).toEqual([])

  const [path, record] = [join(dir, 'model.safetensors'), join(dir, '.rootget-files')]
  utimesSync(path, 1000, 1000)
  await succeed(get('-d', dir))
  const before = stampOf(statSync(path))
  writeFileSync(path, damaged(MODEL['model.safetensors'], 5))
  utimesSync(path, 1000, 1000)
  expect((await get('-d', dir)).code).toBe(13)
  // Damage that no stamp shows goes unseen, which proves that the file is not read. --repair reads it.
  writeFileSync(record, readFileSync(record, 'utf8').replace(before, stampOf(statSync(path))))
  await succeed(get('-d', dir))
  expect(hub.resolved()).toEqual([])
  await succeed(get('-d', dir, '--repair'))
  expect(filesIn(dir)).toEqual(digestsOf(MODEL))

  hub.commit(NEXT)
  hub.requests.length = 0
  await succeed(get('-d', dir))
  expect(filesIn(dir)).toEqual(digestsOf(NEXT))
  expect(hub.resolved().sort()).toEqual(['config.json', 'model.safetensors'])
})

test("an earlier revision's file gives way to a folder of its name, unless it was edited", async () => {
  const hub = await startModelHub({ x: Buffer.from('x'), y: Buffer.from('y') })
  const dir = tempFolder()
  await succeed(get('-d', dir))
  writeFileSync(join(dir, 'y'), 'edited')
  hub.commit({ 'x/a': Buffer.from('a'), 'x/b': Buffer.from('b'), 'y/c': Buffer.from('c') })
  const { code, stderr } = await get('-d', dir)
  expect([code, stderr]).toEqual([13, expect.stringContaining('has a folder of that name')])
  expect(['x/a', 'x/b', 'y'].map((name) => readFileSync(join(dir, name), 'utf8'))).toEqual([
    'a',
    'b',
    'edited',
  ])
})

test('a list has repositories with patterns of their own, and one file can go to standard output', async () => {
  await startModelHub(MODEL)
  const [a, b] = [tempFolder(), tempFolder()]
  const input = `hf://acme/tiny\n dir=${a}\n include=*.json\n include=*.bin\nhf://acme/tiny/onnx\n dir=${b}\n exclude=*.bin\n`
  await succeed(rootget(['get', '-i', '-', '--exclude', '/config.json'], { input }))
  expect(Object.keys(filesIn(a)).sort()).toEqual(['onnx/config.json', 'onnx/model.bin'])
  expect(Object.keys(filesIn(b))).toEqual(['onnx/config.json'])
  const piped = await succeed(rootget(['get', 'hf://acme/tiny/config.json', '-o', '-']))
  expect(piped.bytes).toEqual(MODEL['config.json'])
  expect(await get('-d', a, '--include', '*.gguf')).toMatchObject({
    code: 28,
    stderr: expect.stringContaining('*.gguf'),
  })
})

test('a plain URL is checked, however small its file, and a range of it costs only that range', async () => {
  const hub = await startModelHub(MODEL, { serve: (bytes) => damaged(bytes, 3) })
  const dir = tempFolder()
  const fetch = (path: string, ...args) =>
    rootget(['get', `${hub.endpoint}/acme/tiny/resolve/main/${path}`, '-d', dir, ...args])
  for (const path of ['config.json', 'onnx/model.bin', 'model.safetensors'])
    expect((await fetch(path)).code).toBe(32)
  expect(filesIn(dir)).toEqual({})
  const { stdout } = await succeed(fetch('model.safetensors', '--range', '100-199', '--json'))
  expect(JSON.parse(stdout)).toMatchObject({ size: 100, verified: 'none' })
})

test('many files get through a ration that is smaller than the number under way', async () => {
  const files = Object.fromEntries([...'abcdef'].map((name) => [`${name}.txt`, Buffer.from(name)]))
  const hub = await startModelHub(files, { quota: 3 })
  const dir = tempFolder()
  await succeed(get('-d', dir))
  expect(filesIn(dir)).toEqual(digestsOf(files))
  expect(hub.resolved().sort()).toEqual(Object.keys(files))
  expect(hub.requests.some(({ status }) => status === 429)).toBe(true)
})

test('a hub whose ration never comes is given up', async () => {
  await startModelHub(MODEL, { quota: 0 })
  expect((await get('-d', tempFolder(), '--max-tries', '1')).code).toBe(29)
})

test('a file is resolved once, and once more when its signed address expires under several ranges', async () => {
  const files = { 'a.bin': randomData(48 * MiB) }
  const hub = await startModelHub(files, { stallsAfter: MiB })
  await succeed(get('-d', tempFolder()))
  expect(hub.resolved()).toEqual(['a.bin'])
  expect(hub.requests.filter(({ at }) => at === 'cdn').length).toBeGreaterThan(2)

  hub.requests.length = 0
  hub.behaviour.intercept = ({ url }, response, at) =>
    at === 'cdn' &&
    url.startsWith('/1?') &&
    hub.requests.filter((each) => each.url === url).length > 2 &&
    Boolean(response.writeHead(403).end())
  const dir = tempFolder()
  await succeed(get('-d', dir))
  expect(filesIn(dir)).toEqual(digestsOf(files))
  expect(hub.resolved()).toEqual(['a.bin', 'a.bin'])

  hub.behaviour.signedUses = 1
  rmSync(join(dir, 'a.bin'))
  await succeed(get('-d', dir))
  expect(filesIn(dir)).toEqual(digestsOf(files))
})

test('a killed run is carried on, and its token is in no file and no log', async () => {
  const files = { 'a.bin': randomData(24 * MiB) }
  await startModelHub(files, { token: TOKEN })
  vi.stubEnv('HF_TOKEN', TOKEN)
  const [dir, logs] = [tempFolder(), tempFolder()]
  const running = startRootget([
    'get',
    'hf://acme/tiny',
    '-d',
    dir,
    '--download-limit',
    '4M',
    '--log',
    join(logs, 'log'),
  ])
  const state = join(dir, 'a.bin.part.state')
  await until(() => existsSync(state) && /\[\[\d+,\d+\]/.test(readFileSync(state, 'utf8')), 'a checkpoint')
  const { stderr } = await running.stop('SIGKILL')
  expect(textUnder(logs)).toContain('/resolve/')
  expect(
    [textUnder(dir), textUnder(logs), stderr, readFileSync(join(dir, '.rootget-files'))]
      .join()
      .includes(TOKEN),
  ).toBe(false)
  const { stdout } = await succeed(get('-d', dir, '--json'))
  expect(JSON.parse(stdout).receivedBytes).toBeLessThan(24 * MiB)
  expect(filesIn(dir)).toEqual(digestsOf(files))
})

test('--hf-cache keeps each content once, and moves the branch only when its snapshot is whole', async () => {
  const hub = await startModelHub(MODEL)
  const repository = join(hub.home, 'hub/models--acme--tiny')
  const [ref, snapshot] = [join(repository, 'refs/main'), (commit) => join(repository, 'snapshots', commit)]
  await succeed(get('--hf-cache'))
  expect(readFileSync(ref, 'utf8')).toBe(hub.first)
  expect(filesIn(snapshot(hub.first))).toEqual(digestsOf(MODEL))
  expect(readlinkSync(join(snapshot(hub.first), 'onnx/config.json'))).toBe(
    `../../../blobs/${gitHash(MODEL['config.json'])}`,
  )
  expect(readdirSync(join(repository, 'blobs'))).toHaveLength(4)

  const next = hub.commit(NEXT)
  hub.behaviour.serve = (bytes, path) => (path === 'model.safetensors' ? damaged(bytes, 0) : bytes)
  expect((await get('--hf-cache')).code).toBe(32)
  expect(readFileSync(ref, 'utf8')).toBe(hub.first)
  expect(existsSync(join(repository, 'blobs', sha256(NEXT['model.safetensors'])))).toBe(false)
  hub.behaviour.serve = undefined
  hub.requests.length = 0
  await succeed(get('--hf-cache'))
  expect(hub.resolved()).toEqual(['model.safetensors'])
  expect(readFileSync(ref, 'utf8')).toBe(next)
  expect([filesIn(snapshot(hub.first)), filesIn(snapshot(next))]).toEqual([digestsOf(MODEL), digestsOf(NEXT)])
})

test('--hf-cache leaves an edited file in a snapshot, names no branch for a commit, and refuses -d and plain URLs', async () => {
  const hub = await startModelHub(MODEL)
  const repository = join(hub.home, 'hub/models--acme--tiny')
  const path = join(repository, 'snapshots', hub.first, 'config.json')
  mkdirSync(join(path, '..'), { recursive: true })
  writeFileSync(path, 'edited')
  const fill = (...args) => rootget(['get', `hf://acme/tiny@${hub.first}/config.json`, '--hf-cache', ...args])
  expect((await fill()).code).toBe(13)
  expect(readFileSync(path, 'utf8')).toBe('edited')
  await succeed(fill('--allow-overwrite'))
  expect(readFileSync(path)).toEqual(MODEL['config.json'])
  expect(existsSync(join(repository, 'refs'))).toBe(false)
  expect((await fill('-d', tempFolder())).code).toBe(28)
  const plain = `${hub.endpoint}/acme/tiny/resolve/main/config.json`
  expect((await rootget(['get', plain, '--hf-cache'], { cwd: tempFolder() })).code).toBe(28)
})

test('--seed serves every file of a private repository, more than run at once', async () => {
  const files = Object.fromEntries([...'abcdefg'].map((name) => [`${name}.bin`, randomData(2 * MiB, name)]))
  await startModelHub(files, { token: TOKEN })
  const seeder = startRootget(['get', 'hf://acme/tiny', '-d', tempFolder(), '--seed', ...LOOPBACK], {
    env: { ...process.env, HF_TOKEN: TOKEN },
  })
  await until(() => seeder.stderr().includes('seeding:'))
  const input = seeder
    .stdout()
    .match(/^magnet:.*$/gm)
    .join('\n')
  expect(input).not.toContain(TOKEN)
  const dir = tempFolder()
  await succeed(rootget(['get', '-i', '-', '-d', dir, ...LOOPBACK], { input }))
  expect(filesIn(dir)).toEqual(digestsOf(files))
})

test.each([
  ['larger than 67108864 bytes', () => Buffer.alloc(64 * MiB + 1, ' ')],
  ['pages never end', () => '[]'],
  [
    'more than 500000 files',
    (page: number) =>
      JSON.stringify(
        Array.from({ length: 100_001 }, (_, index) => ({
          type: 'file',
          path: `${page}/${index}`,
          size: 1,
          oid: 'a'.repeat(40),
        })),
      ),
  ],
])('a listing past a limit is refused: %s', async (why, bodyOf) => {
  const hub = await startModelHub(MODEL, {
    intercept({ url }, response) {
      const page = hub.requests.length
      return (
        url.includes('/tree/') &&
        Boolean(response.setHeader('Link', `<?cursor=${page}>; rel="next"`).end(bodyOf(page)))
      )
    },
  })
  expect(await get('-d', tempFolder())).toMatchObject({ code: 22, stderr: expect.stringContaining(why) })
})

test('a record of over 256 MiB is passed over, so that no file is replaced by it', async () => {
  const hub = await startModelHub(MODEL)
  const dir = tempFolder()
  await succeed(get('-d', dir))
  truncateSync(join(dir, '.rootget-files'), 256 * MiB + 1)
  hub.commit(NEXT)
  expect((await get('-d', dir)).code).toBe(13)
  expect(filesIn(dir)).toEqual(digestsOf(MODEL))
})

async function addAll(daemon, options = {}) {
  const gid = await daemon.call('aria2.addUri', ['hf://acme/tiny'], options)
  await daemon.reaches(gid, 'complete')
  const { followedBy } = await daemon.call('aria2.tellStatus', gid)
  return {
    gids: followedBy,
    views: await Promise.all(followedBy.map((each) => daemon.reaches(each, 'complete'))),
  }
}

test('the daemon queues each chosen file, keeps its hash through a restart, and updates it', async () => {
  const hub = await startModelHub(MODEL)
  const daemon = await startDaemon()
  await expect(daemon.call('aria2.addUri', ['hf://acme'])).rejects.toThrow('OWNER/REPO')
  await expect(daemon.call('aria2.addUri', ['hf://acme/tiny'], { 'hf-cache': 'true' })).rejects.toThrow(
    'refused',
  )
  const { views } = await addAll(daemon, { exclude: 'onnx' })
  expect(views.map(({ verified }) => verified)).not.toContain('none')
  expect(Object.keys(filesIn(daemon.dir)).sort()).toEqual(['config.json', 'empty.txt', 'model.safetensors'])
  hub.commit(NEXT)
  await addAll(daemon)
  expect(filesIn(daemon.dir)).toEqual(digestsOf(NEXT))

  hub.behaviour.serve = (bytes) => damaged(bytes, 0)
  const parent = await daemon.call('aria2.addUri', ['hf://acme/tiny'], { include: '*.json', dir: 'other' })
  await daemon.reaches(parent, 'complete')
  const [gid] = (await daemon.call('aria2.tellStatus', parent)).followedBy
  await daemon.reaches(gid, 'error')
  await daemon.stop()
  const again = await startDaemon(daemon)
  await succeed(again.cli('resume', gid))
  expect((await again.reaches(gid, 'error')).error.code).toBe(32)
})

test('the daemon serves what needed a token only if asked, and neither shows nor stores the token', async () => {
  await startModelHub(MODEL, { token: TOKEN })
  vi.stubEnv('HF_TOKEN', TOKEN)
  const daemon = await startDaemon({ flags: ['--http', '127.0.0.1:0'] })
  const isServed = async ({ urn }) => (await fetch(`${daemon.gateway}uri-res/N2R?${urn}`)).ok
  const { gids, views } = await addAll(daemon, { include: 'model.*' })
  expect(await Promise.all(views.map(isServed))).toEqual([false, false])
  const asked = await addAll(daemon, { include: 'model.*', seed: 'true' })
  expect(await Promise.all(asked.views.map(isServed))).toEqual([true, true])
  const shown = await Promise.all(
    ['aria2.tellStatus', 'aria2.getOption', 'rootget.getDownload'].map((method) =>
      daemon.call(method, gids[0]),
    ),
  )
  await daemon.stop()
  expect([JSON.stringify(shown), textUnder(daemon.state), daemon.stderr()].join().includes(TOKEN)).toBe(false)
})
