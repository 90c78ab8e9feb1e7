// Runs the README's commands as they stand.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { publishTorrent } from '../../src/index.js'
import { damaged, randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { island } from '../support/island.js'
import { blocksOf, commandsUnder } from '../support/markdown.js'
import { digestsOf, filesIn, startModelHub } from '../support/model-hub.js'
import { until } from '../support/process.js'
import { fileOf } from '../support/secure.js'
import { httpTracker } from '../support/trackers.js'
import { expectFile, MiB } from '../support/world.js'

const iso = randomData(16 * MiB)
const site = () => ({ 'big.iso': iso, SHA256SUMS: Buffer.from(`${sha256(iso)}  big.iso\n`) })

// package.test.ts runs the two blocks under this heading.
const tested = ['Install', 'Install']

/** `check` takes one parameter for each block under the heading. */
function example(heading: string, title: string, check: (...blocks: string[]) => Promise<void>) {
  tested.push(...Array(check.length).fill(heading))
  test(title, () => check(...commandsUnder('README.md', heading)))
}

test('every block of the README has a test', () => {
  const headings = blocksOf('README.md').map(({ heading }) => heading)
  expect(headings.sort()).toEqual(tested.sort())
})

example('rootget', 'a bare URL is saved in the current folder', async (get) => {
  const machine = island()
  await machine.website({ files: site() })
  await machine.succeeds(get)
  expectFile(join(machine.home, 'big.iso'), iso)
})

example('A URL', 'two URLs both supply one file', async (get) => {
  const machine = island()
  const { requests } = await machine.website({ files: site(), rate: 8 * MiB })
  await machine.succeeds(get)
  expectFile(join(machine.home, 'isos/big.iso'), iso)
  const hosts = requests.filter(({ bytes }) => bytes > 1000).map(({ headers }) => headers.host)
  expect(new Set(hosts)).toEqual(new Set(['example.org', 'mirror.example.org']))
})

example('A checksum', 'a file gets its name only if it matches the list', async (get) => {
  const machine = island()
  const { options } = await machine.website({ files: { ...site(), 'big.iso': damaged(iso, MiB) } })
  expect((await machine.run(get).exited).code).toBe(32)
  expect(existsSync(join(machine.home, 'big.iso'))).toBe(false)
  options.files = site()
  await machine.succeeds(get)
  expectFile(join(machine.home, 'big.iso'), iso)
})

example('A torrent', "a torrent's file comes from the seeder that its tracker names", async (get) => {
  const [machine, tracker, cwd] = [island(), await httpTracker(), tempFolder()]
  await machine.forward(Number(new URL(tracker.url).port))
  writeFileSync(join(cwd, 'debian'), iso)
  await publishTorrent(join(cwd, 'debian'), { trackers: [tracker.url] })
  writeFileSync(join(machine.home, 'debian.torrent'), readFileSync(join(cwd, 'debian.torrent')))
  machine.run('rootget get debian.torrent --seed', { cwd })
  await until(() => tracker.heard.length)
  await machine.succeeds(get)
  expectFile(join(machine.home, 'isos/debian'), iso)
})

example('A model', "a model's chosen files are saved, and no others", async (get) => {
  const chosen = { 'config.json': Buffer.from('{}'), 'model.safetensors': iso }
  const { endpoint } = await startModelHub(
    { ...chosen, 'pytorch_model.bin': randomData(MiB) },
    {
      intercept: (request) => void (request.url = request.url.replace('openai-community/gpt2', 'acme/tiny')),
    },
  )
  const large = await fetch(`${endpoint}/acme/tiny/resolve/main/model.safetensors`, { redirect: 'manual' })
  const machine = island()
  for (const url of [endpoint, large.headers.get('location')])
    await machine.forward(Number(new URL(url).port))
  await machine.succeeds(get)
  expect(filesIn(join(machine.home, 'gpt2'))).toEqual(digestsOf(chosen))
})

example('A folder', 'a folder arrives by the link that seed prints', async (seed, get) => {
  const machine = island({ lan: true })
  const [photos, link] = [join(machine.home, 'photos'), join(machine.home, 'link.txt')]
  mkdirSync(join(photos, '2024'), { recursive: true })
  writeFileSync(join(photos, '2024/beach.raw'), iso)
  writeFileSync(join(photos, 'notes.txt'), 'Our holiday')
  machine.run(seed)
  await until(() => existsSync(link) && readFileSync(link, 'utf8').endsWith('\n'))
  const cwd = join(fileOf(readFileSync(link), 'link.txt'), '..')
  await machine.succeeds(get, { cwd })
  expect(filesIn(join(cwd, 'incoming/photos'))).toEqual(filesIn(photos))
})

example(
  'A fleet',
  'three members of a fleet take fewer than two copies from the server',
  async (makeKey, get) => {
    const machine = island({ lan: true })
    const server = await machine.website({ files: site(), rate: 3 * MiB })
    await machine.succeeds(makeKey)
    const key = readFileSync(join(machine.home, 'swarm.key'))
    const members = [1, 2, 3].map(() => join(fileOf(key, 'swarm.key'), '..'))
    await Promise.all(members.map((cwd) => machine.succeeds(get, { cwd })))
    for (const cwd of members) expectFile(join(cwd, 'big.iso'), iso)
    expect(server.bytes / iso.length).toBeLessThan(2)
  },
)

example('Leave it running', 'the daemon prints its page, and downloads what is added', async (commands) => {
  const machine = island()
  await machine.website({ files: site() })
  const { stdout, stderr } = await machine.succeeds(commands)
  expect(stdout + stderr).toContain('http://127.0.0.1:6800/')
  await until(() => readdirSync(join(machine.home, 'Downloads')).includes('big.iso'))
  expectFile(join(machine.home, 'Downloads/big.iso'), iso)
})
