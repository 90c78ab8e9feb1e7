// The model hub through the library. The command and the daemon are in faults/model-hub.test.ts.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { Client } from '../../src/index.js'
import { parseHubName } from '../../src/link/huggingface/name.js'
import { cacheFolder, storedToken } from '../../src/net/http/model-hub/settings.js'
import { damaged, randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { digestsOf, filesIn, startModelHub, useModelHub } from '../support/model-hub.js'

const MODEL = {
  'config.json': Buffer.from('{"layers":2}\n'),
  'docs/read me #1 100%.md': Buffer.from('# tiny\n'),
  'model.safetensors': randomData(1_100_000),
  'onnx/model.bin': randomData(5000, 1),
}
const CONFIG = { 'config.json': MODEL['config.json'] }

function newClient() {
  const client = new Client()
  onTestFinished(() => client.close())
  return client
}

/** Fetches all that the address lists, and fails as the first file that does. */
async function get(address = 'hf://acme/tiny', options = {}) {
  const client = newClient()
  const all = { dir: tempFolder(), ...options }
  const targets = await client.resolve(address, all)
  const outcomes = await Promise.allSettled(targets.map((target) => client.download(target, all).done))
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
  return filesIn(all.dir)
}

const failure = (exitCode: number, words: string | RegExp) => ({
  exitCode,
  message: expect.stringMatching(words),
})

describe('addresses', () => {
  test.each([
    ['hf://a/b', { type: 'models', id: 'a/b', revision: 'main', path: '' }],
    ['hf://datasets/a/b.c@v1/x/y%20@z/', { type: 'datasets', id: 'a/b.c', revision: 'v1', path: 'x/y%20@z' }],
    ['hf://a/b@refs/pr/3/x', { revision: 'refs/pr/3', path: 'x' }],
    ['hf://spaces/a/b@refs/convert/parquet', { revision: 'refs/convert/parquet', path: '' }],
    ['hf://kernels/a/b@fix%2Fit/x', { type: 'kernels', revision: 'fix/it', path: 'x' }],
  ])('%s is read', (text, name) => expect(parseHubName(text)).toMatchObject(name))

  test.each([
    ['hf://gpt2', 'OWNER/REPO'],
    ['hf://datasets/squad', 'OWNER/REPO'],
    ['hf://dataset/a/b', 'as datasets'],
    ['hf://buckets/a/b', 'buckets'],
    ['hf://a/b--c', 'letters'],
    ['hf://a/b.git', 'letters'],
    ['hf://../b', 'letters'],
    ['hf://a/b@', 'must follow'],
    ['hf://a/b@..%2Fx', 'must follow'],
    ['hf://a/b/../c', 'its path'],
  ])('%s is refused', (text, why) => expect(() => parseHubName(text)).toThrow(why))

  test('a type, a revision, a folder, a file and patterns each choose their files', async () => {
    const hub = await startModelHub(CONFIG, { type: 'datasets' })
    hub.commit(MODEL, 'refs/pr/3')
    const names = async (tail: string, selection?) =>
      (await newClient().resolve(`hf://datasets/acme/tiny${tail}`, { selection })).map(({ name }) => name)
    expect(await names(`@${hub.first}`)).toEqual(['config.json'])
    expect(await names('@refs/pr/3/onnx')).toEqual(['onnx/model.bin'])
    expect(await names('@refs/pr/3/docs/read me #1 100%.md')).toEqual(['docs/read me #1 100%.md'])
    expect(await names('@refs/pr/3', { include: ['model.*'], exclude: ['onnx'] })).toEqual([
      'model.safetensors',
    ])
    expect(await get('hf://datasets/acme/tiny/config.json')).toEqual(digestsOf(CONFIG))
    await expect(names('/absent')).rejects.toMatchObject(failure(3, 'no such file or folder'))
    await expect(names('@absent')).rejects.toMatchObject(failure(3, 'no such revision'))
  })

  test('the files are those of the commit that was listed, though the branch moves', async () => {
    const hub = await startModelHub(CONFIG)
    const client = newClient()
    const [target] = await client.resolve('hf://acme/tiny')
    hub.commit({ 'config.json': Buffer.from('{}') })
    const { path } = await client.download(structuredClone(target), { dir: tempFolder() }).done
    expect(readFileSync(path)).toEqual(CONFIG['config.json'])
  })
})

describe('what has gone wrong for other clients', () => {
  test('every page of a listing is read', async () => {
    await startModelHub(MODEL, { pageSize: 1 })
    expect(await get()).toEqual(digestsOf(MODEL))
  })

  test("a mirror's link to the next page does not lead away from it", async () => {
    const other = await startModelHub(MODEL)
    await startModelHub(MODEL, { pageSize: 2, linksTo: other.endpoint, token: 'dummy' })
    vi.stubEnv('HF_TOKEN', 'dummy')
    expect(await get()).toEqual(digestsOf(MODEL))
    expect(other.requests).toEqual([])
  })

  test("a relative Location is followed, and a small file is checked by git's SHA-1", async () => {
    const hub = await startModelHub(CONFIG)
    expect(await get()).toEqual(digestsOf(CONFIG))
    expect(hub.requests.map(({ status }) => status)).toContain(307)
    hub.behaviour.serve = (bytes) => damaged(bytes, 3)
    await expect(get()).rejects.toMatchObject(failure(32, 'its git hash is'))
  })

  test("a plain URL is checked by the hash on its redirect, and not by the CDN's ETag", async () => {
    const hub = await startModelHub(MODEL)
    const urlOf = (path: string) => `${hub.endpoint}/acme/former/resolve/main/${path}`
    expect(await get(urlOf('onnx/model.bin'))).toEqual({ 'model.bin': sha256(MODEL['onnx/model.bin']) })
    expect(hub.resolved()).toHaveLength(2)
    hub.behaviour.serve = (bytes) => damaged(bytes, 3)
    await expect(get(urlOf('onnx/model.bin'))).rejects.toMatchObject(failure(32, 'its sha-256 is'))
    await expect(get(urlOf('config.json'))).rejects.toMatchObject(failure(32, 'its git hash is'))
  })

  test("a large file has lfs.oid as its SHA-256, and a small file's SHA-1 is no checksum", async () => {
    await startModelHub(MODEL)
    const [small, , large] = await newClient().resolve('hf://acme/tiny')
    expect(small.checksums).toEqual([])
    expect(large).toMatchObject({
      size: 1_100_000,
      checksums: [{ algorithm: 'sha-256', hex: sha256(MODEL['model.safetensors']) }],
    })
  })

  test('wrong bytes of the right size get no name, whichever hash they fail', async () => {
    const files = { 'a.bin': randomData(1_100_000), 'tokenizer.json': randomData(1_100_000, 1) }
    const hub = await startModelHub(files)
    expect(await get()).toEqual(digestsOf(files))
    hub.behaviour.serve = (bytes) => damaged(bytes, 1_000_000)
    const dir = tempFolder()
    await expect(get(undefined, { dir })).rejects.toMatchObject({ exitCode: 32 })
    expect(filesIn(dir)).toEqual({})
  })

  test('masked hashes are neither used nor kept', async () => {
    await startModelHub(MODEL, { token: 'dummy', gated: true })
    const dir = tempFolder()
    await expect(get(undefined, { dir })).rejects.toMatchObject(
      failure(24, /gated.*accept its terms.*HF_TOKEN/),
    )
    vi.stubEnv('HF_TOKEN', 'dummy')
    expect(await get(undefined, { dir })).toEqual(digestsOf(MODEL))
  })

  test('a CDN that answers 400 to a whole file is asked for parts, and a file over 400 GB comes with a warning', async () => {
    const files = { 'a.bin': randomData(1_100_000) }
    const hub = await startModelHub(files, {
      intercept(request, response, at) {
        const [first, last] = request.headers.range?.match(/\d+/g)?.map(Number) ?? []
        return at === 'cdn' && !(last - first < 600_000) && Boolean(response.writeHead(400).end())
      },
    })
    expect(await get()).toEqual(digestsOf(files))
    hub.behaviour.intercept = (_, response, at) => at === 'cdn' && Boolean(response.writeHead(400).end())
    await expect(get(undefined, { maxTries: 1 })).rejects.toMatchObject(failure(22, 'HTTP 400'))
    hub.behaviour.relist = () => [{ type: 'file', path: 'a.bin', lfs: { oid: 'a'.repeat(64), size: 401e9 } }]
    expect((await newClient().resolve('hf://acme/tiny'))[0].notes).toEqual([
      expect.stringContaining('only by Xet'),
    ])
  })

  test('a 429 to the very first request is waited out for as long as RateLimit says', async () => {
    const times: number[] = []
    await startModelHub(CONFIG, {
      intercept: (_, response) =>
        times.push(performance.now()) === 1 &&
        Boolean(response.writeHead(429, { RateLimit: '"api";r=0;t=1' }).end()),
    })
    expect(await get()).toEqual(digestsOf(CONFIG))
    expect(times[1] - times[0]).toBeGreaterThan(900)
  })

  test('the token goes to the hub, through a renaming too, and neither to the CDN nor into a Target', async () => {
    const hub = await startModelHub(MODEL, { token: 'dummy' })
    writeFileSync(join(hub.home, 'token'), 'dummy\n')
    expect(await get('hf://acme/former')).toEqual(digestsOf(MODEL))
    const seen = new Set(hub.requests.map(({ at, authorization }) => `${at} ${authorization}`))
    expect(seen).toEqual(new Set(['hub Bearer dummy', 'cdn undefined']))
    expect(JSON.stringify(await newClient().resolve('hf://acme/tiny'))).not.toContain('dummy')
  })

  test('an empty file is saved, and no malformed range is asked for', async () => {
    const files = { '__init__.py': Buffer.alloc(0), 'empty.bin': Buffer.alloc(0) }
    const hub = await startModelHub(files)
    expect(await get()).toEqual(digestsOf(files))
    expect(hub.requests.filter(({ range }) => range?.includes('--'))).toEqual([])
  })
})

describe('logins', () => {
  test('each refusal says what to do, and none repeats the token', async () => {
    const hub = await startModelHub(CONFIG, { token: 'dummy' })
    await expect(get()).rejects.toMatchObject(failure(24, /private, or does not exist.*set HF_TOKEN/))
    vi.stubEnv('HF_TOKEN', 'stale')
    await expect(get()).rejects.toMatchObject(
      failure(24, /wrong or has expired.*"Invalid credentials: Bearer \*\*\*"/),
    )
    hub.behaviour.gated = true
    await expect(get()).rejects.toMatchObject(failure(24, /gated: accept its terms/))
    vi.stubEnv('HF_TOKEN', 'dummy')
    await expect(get('hf://acme/absent')).rejects.toMatchObject(failure(3, 'no such repository'))
  })

  test('a plain URL gets the token only if it was typed, and is refused without', async () => {
    const hub = await startModelHub(CONFIG)
    vi.stubEnv('HF_TOKEN', 'dummy')
    const url = `${hub.endpoint}/acme/tiny/resolve/main/config.json`
    await get(url)
    hub.behaviour.token = 'dummy'
    const listed = `magnet:?xt=urn:sha256:${sha256(CONFIG['config.json'])}&ws=${encodeURIComponent(url)}`
    await expect(get(listed)).rejects.toMatchObject({ exitCode: 24 })
    expect(hub.requests.filter(({ authorization }) => authorization)).toEqual([])
    expect(await get(url)).toEqual(digestsOf(CONFIG))
  })

  test('the variables are read in the order that huggingface_hub reads them', () => {
    const home = useModelHub('http://127.0.0.1:1')
    const after = (name: string, value: string | undefined) => (
      vi.stubEnv(name, value),
      [storedToken(), cacheFolder()]
    )
    mkdirSync(join(home, 'huggingface'))
    writeFileSync(join(home, 'huggingface/token'), ' one\r\n')
    writeFileSync(join(home, 'other'), 'two')
    expect(after('XDG_CACHE_HOME', home)).toEqual([undefined, join(home, 'hub')])
    expect(after('HF_HOME', undefined)).toEqual(['one', join(home, 'huggingface/hub')])
    expect(after('HF_TOKEN_PATH', '$XDG_CACHE_HOME/other')[0]).toBe('two')
    expect(after('HUGGING_FACE_HUB_TOKEN', 'three')[0]).toBe('three')
    expect(after('HF_TOKEN', 'four')[0]).toBe('four')
    expect(after('HUGGINGFACE_HUB_CACHE', join(home, 'a'))[1]).toBe(join(home, 'a'))
    expect(after('HF_HUB_CACHE', join(home, 'b'))[1]).toBe(join(home, 'b'))
    expect(() => after('HF_TOKEN', 'a\nb')).toThrow(/^HF_TOKEN holds something other than one token$/)
    expect(() => after('HF_TOKEN', 'a'.repeat(8193))).toThrow('other than one token')
    expect(after('HF_HUB_DISABLE_IMPLICIT_TOKEN', '1')[0]).toBeUndefined()
  })

  test('nothing is asked under HF_HUB_OFFLINE, or with an endpoint that is no URL', async () => {
    const hub = await startModelHub(CONFIG)
    vi.stubEnv('HF_HUB_OFFLINE', '1')
    await expect(get()).rejects.toMatchObject(failure(6, 'HF_HUB_OFFLINE'))
    vi.stubEnv('HF_ENDPOINT', 'not a URL')
    await expect(get()).rejects.toMatchObject(failure(28, 'HF_ENDPOINT'))
    expect(hub.requests).toEqual([])
  })
})

describe('listings', () => {
  const file = { type: 'file', path: 'a', size: 1, oid: 'a'.repeat(40) }
  test.each([
    ['a path that leads up', [{ ...file, path: '../a' }], 'not a safe path'],
    ['a whole path', [{ ...file, path: '/a' }], 'not a safe path'],
    ["the record's name", [{ ...file, path: '.rootget-files' }], 'not a safe path'],
    ['a hash that is not hex', [{ ...file, lfs: { oid: '../'.repeat(21) + 'a' } }], 'no hash'],
    ['a negative size', [{ ...file, size: -1 }], 'no size'],
    ['something other than a list', {}, 'not a list'],
  ])('%s is refused', async (_, entries, why) => {
    await startModelHub(CONFIG, { relist: () => entries })
    await expect(get()).rejects.toMatchObject(failure(22, why))
  })

  test('pages that never end are refused, and a passing server error is not', async () => {
    const hub = await startModelHub(CONFIG, {
      intercept: (_, response) => hub.requests.length === 1 && Boolean(response.writeHead(502).end()),
    })
    expect(await get()).toEqual(digestsOf(CONFIG))
    hub.behaviour.intercept = (_, response) => void response.setHeader('Link', '<?cursor=0>; rel="next"')
    await expect(get()).rejects.toMatchObject(failure(22, 'never end'))
  })
})

describe('a later revision', () => {
  const NEXT = {
    ...MODEL,
    'config.json': Buffer.from('{"layers":3}\n'),
    'model.safetensors': randomData(1_100_000, 2),
  }

  test('only what changed is fetched, and an edited file stays', async () => {
    const hub = await startModelHub(MODEL)
    const dir = tempFolder()
    await get(undefined, { dir })
    const edited = Buffer.from('{"layers":9}\n')
    writeFileSync(join(dir, 'config.json'), edited)
    hub.commit(NEXT)
    hub.requests.length = 0
    await expect(get(undefined, { dir })).rejects.toMatchObject(failure(13, 'config.json exists'))
    expect(filesIn(dir)).toEqual(digestsOf({ ...NEXT, 'config.json': edited }))
    expect(hub.resolved()).toEqual(['model.safetensors'])
  })

  test('a file that is edited while its successor arrives stays too', async () => {
    const hub = await startModelHub(MODEL)
    const dir = tempFolder()
    await get(undefined, { dir })
    hub.commit(NEXT)
    const edited = Buffer.from('edited')
    hub.behaviour.serve = (bytes, path) => (writeFileSync(join(dir, path), edited), bytes)
    await expect(get(undefined, { dir })).rejects.toMatchObject(failure(13, 'edited during the download'))
    expect(filesIn(dir)).toMatchObject(digestsOf({ 'config.json': edited, 'model.safetensors': edited }))
  })

  test("another repository's file of the same name is not replaced", async () => {
    const dir = tempFolder()
    await startModelHub(CONFIG, { type: 'spaces' })
    await get('hf://spaces/acme/tiny', { dir })
    await startModelHub({ 'config.json': NEXT['config.json'] })
    await expect(get(undefined, { dir })).rejects.toMatchObject({ exitCode: 13 })
  })

  test("a record that is cut short still serves, and a file of the user's under its name is left alone", async () => {
    const hub = await startModelHub(CONFIG)
    const [dir, other] = [tempFolder(), tempFolder()]
    const version = (name: string) =>
      `\n${JSON.stringify({ repository: 'models/acme/tiny', name, hash: `sha-256=${sha256(Buffer.from('old'))}`, size: 3 })}`
    writeFileSync(join(dir, 'config.json'), 'old')
    writeFileSync(
      join(dir, '.rootget-files'),
      `rootget-files 1\n${version('config.json').repeat(200)}\n{"repos`,
    )
    expect(await get(undefined, { dir })).toEqual(digestsOf(CONFIG))
    expect(readFileSync(join(dir, '.rootget-files')).length).toBeLessThan(2000)
    hub.commit({ 'config.json': NEXT['config.json'] })
    expect(await get(undefined, { dir })).toEqual(digestsOf({ 'config.json': NEXT['config.json'] }))
    writeFileSync(join(other, '.rootget-files'), 'mine')
    await get(undefined, { dir: other })
    expect(readFileSync(join(other, '.rootget-files'), 'utf8')).toBe('mine')
  })
})
