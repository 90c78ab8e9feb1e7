// Runs each program in docs/ as it stands. package.test.ts checks their types against the installed package.
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import type { Socket } from 'node:net'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { hashFile } from '../../src/index.js'
import { selfSigned } from '../support/certificate.js'
import { randomData } from '../support/data.js'
import { island, relay } from '../support/island.js'
import { CHECKOUT, programs } from '../support/markdown.js'
import { digestsOf, filesIn } from '../support/model-hub.js'
import { listening } from '../support/secure.js'
import { expectFile, MiB } from '../support/world.js'

const iso = randomData(2 * MiB)
const placeOf = ({ page, heading }) => `${page}: ${heading}`
const tested: string[] = []

/** The program is `example.mjs` in the machine's home folder. */
function example(place: string, title: string, check: (machine: ReturnType<typeof island>) => Promise<void>) {
  tested.push(place)
  test(title, () => {
    const machine = island()
    const modules = join(machine.home, 'node_modules')
    mkdirSync(modules)
    symlinkSync(CHECKOUT, join(modules, 'rootget'))
    symlinkSync(join(CHECKOUT, 'node_modules/classic-level'), join(modules, 'classic-level'))
    writeFileSync(join(machine.home, 'example.mjs'), programs().find((each) => placeOf(each) === place).code)
    return check(machine)
  })
}

test('every program in the manual has a test', () => {
  expect(programs().map(placeOf).sort()).toEqual(tested.sort())
})

example('docs/library.md: One download', 'download saves a URL, or gives an exit code', async (machine) => {
  await machine.website({ files: { 'big.iso': iso } })
  const { stdout } = await machine.succeeds('node example.mjs https://example.org/big.iso')
  expect(stdout).toMatch(/downloads\/big\.iso none\n$/)
  expectFile(join(machine.home, 'downloads/big.iso'), iso)
  expect((await machine.run('node example.mjs https://example.org/absent').exited).code).toBe(3)
})

example(
  'docs/library.md: Serving, streaming and mending',
  'a client streams a range, and mends a copy',
  async ({ home, succeeds }) => {
    const { stdout } = await succeeds('node example.mjs')
    const { root } = await hashFile(join(home, 'big.txt'), { scheme: 'blake3' })
    expect(stdout).toBe(`${root.urn}\nwork\n`)
    expectFile(join(home, 'copy.txt'), readFileSync(join(home, 'big.txt')))
  },
)

example('docs/library.md: Publishing', "publish's link and tree verify a download", async (machine) => {
  const [, link] = (await machine.succeeds('node example.mjs')).stdout.split('\n')
  const read = (name: string) => readFileSync(join(machine.home, name))
  const files = { 'pub/big.txt': read('big.txt'), 'pub/big.txt.fuchsia.tree': read('big.txt.fuchsia.tree') }
  await machine.website({ files })
  await machine.succeeds('rootget get "$LINK" --require-tree -d out', { env: { LINK: link } })
  expectFile(join(machine.home, 'out/big.txt'), read('big.txt'))
})

example(
  'docs/library.md: The Merkle-radix tree',
  'the tree proves a key absent',
  async ({ home, succeeds }) => {
    expect((await succeeds('node example.mjs')).stdout).toBe('undefined\n')
    expect(existsSync(join(home, 'index.db/CURRENT'))).toBe(true)
  },
)

example(
  'docs/folders.md: The daemon and the library',
  'part of a folder is fetched, and served onward',
  async ({ home, run, succeeds }) => {
    await succeeds('mkdir -p set/docs && printf wanted > set/docs/a && printf unwanted > set/b')
    const first = await run('rootget seed set --folder').line(/^rootget:folder/)
    const second = await run('node example.mjs "$LINK"', { env: { LINK: first } }).line(/^rootget:folder/)
    await succeeds('rootget get "$LINK" -d onward', { env: { LINK: second } })
    expect(filesIn(join(home, 'onward/set'))).toEqual(digestsOf({ 'docs/a': Buffer.from('wanted') }))
  },
)

example(
  'docs/web.md: In the library',
  'a download goes through the proxy, with its cookie',
  async (machine) => {
    const site = await machine.website({ files: { 'big.iso': iso } })
    const tunnels = new Set<string>()
    const proxy = createServer().on('connect', ({ url }, socket: Socket) => {
      tunnels.add(url)
      socket.write('HTTP/1.1 200 OK\r\n\r\n')
      relay(socket, site.tlsPort)
    })
    await machine.forward(3128, (await listening(proxy)).port)
    const { cert, key } = selfSigned()
    writeFileSync(join(machine.home, 'me.pem'), cert + key)
    writeFileSync(join(machine.home, 'cookies.txt'), 'example.org\tFALSE\t/\tTRUE\t0\tsession\t42\n')
    await machine.succeeds('node example.mjs https://example.org/big.iso')
    expectFile(join(machine.home, 'big.iso'), iso)
    expect([[...tunnels], site.requests[0].headers.cookie]).toEqual([['example.org:443'], 'session=42'])
  },
)
