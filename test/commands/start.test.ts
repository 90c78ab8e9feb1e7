// How the command starts: what it loads, and its cache of compiled code.
import { createHash } from 'node:crypto'
import {
  chmodSync,
  chownSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  statSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { dirname, join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { createProgram } from '../../src/commands/all.js'
import { kindOfRun, MAX_CACHE_BYTES } from '../../src/commands/start/code-cache.js'
import { rootget, start, tempFolder } from '../support/fixtures.js'
import { CLI, until } from '../support/process.js'
import { expectFile, MiB, published } from '../support/world.js'

const NOBODY = 65534
const isRoot = process.geteuid?.() === 0

/** The real launcher, with a small script in the place of the command. */
function launcher() {
  const [top, caches] = [tempFolder(), tempFolder()]
  const [cli, script, folder] = [
    join(top, 'cli.cjs'),
    join(top, 'command/main.js'),
    join(caches, 'rootget/code'),
  ]
  copyFileSync(CLI, cli)
  mkdirSync(dirname(script))
  const env = { ...process.env, XDG_CACHE_HOME: caches, NODE_DISABLE_COMPILE_CACHE: '' }
  const install = (body) =>
    writeFileSync(
      script,
      `(function (exports, require, module, file, folder, importPackage) { exports.main = async () => { ${body} } })`,
    )
  const launch = (args = [], more = {}) =>
    start(process.execPath, [cli, ...args], { env: { ...env, ...more } })
  const run = async (args?, more?) => {
    const { code, stdout, stderr } = await launch(args, more).exited
    expect([code, stderr]).toEqual([0, ''])
    return stdout.trim()
  }
  const entry = () => join(folder, readdirSync(folder)[0])
  /** Leaves a script that prints "new", and a cache that passes for its own but prints "old". */
  async function plant() {
    install("console.log('old')")
    await run()
    install("console.log('new')")
    const body = readFileSync(entry()).subarray(32)
    const digest = createHash('sha256').update(readFileSync(script)).update(body).digest()
    writeFileSync(entry(), Buffer.concat([digest, body]))
    expect(await run()).toBe('old')
  }
  return { cli, env, caches, folder, install, launch, run, entry, plant }
}

describe.skipIf(process.platform === 'win32')('the cache of compiled code', () => {
  test('it is private, is written once for each kind of run, and keeps what earlier kinds called', async () => {
    const { install, run, entry, folder } = launcher()
    const long = (name) => `${name}: () => [${Array.from({ length: 500 }, (_, n) => `process.${name}${n}`)}]`
    install(`({ ${long('a')}, ${long('b')} })[process.argv[2]]()`)
    await run(['a', 'http://one'])
    const first = statSync(entry())
    expect([statSync(folder).mode & 0o777, first.mode & 0o777]).toEqual([0o700, 0o600])
    await run(['a', 'http://two'])
    expect(statSync(entry()).ino).toBe(first.ino)
    await run(['b'])
    const second = statSync(entry())
    expect(second.size).toBeGreaterThan(1.5 * first.size)
    await run(['a', 'http://one'])
    expect([statSync(entry()).ino, readdirSync(folder).length]).toEqual([second.ino, 1])
  })

  test('a run that failed does not stand for one that goes well', async () => {
    const { install, launch, run, entry } = launcher()
    install('process.exit(Number(process.env.CODE))')
    await launch([], { CODE: '3' }).exited
    const { ino } = statSync(entry())
    await run([], { CODE: '0' })
    expect(statSync(entry()).ino).not.toBe(ino)
  })

  test('a command that goes on saves it without ending', async () => {
    const { install, launch, folder } = launcher()
    install('setInterval(() => {}, 1000)')
    const { child } = launch()
    await until(() => existsSync(folder) && readdirSync(folder).length > 0)
    expect(child.exitCode).toBe(null)
  })

  test('a script of the same length is not taken for the one that was cached', async () => {
    const { install, run } = launcher()
    install("console.log('old')")
    await run()
    install("console.log('new')")
    expect(await run()).toBe('new')
  })

  test('a cached script can import a module', async () => {
    const { install, run } = launcher()
    install("console.log((await importPackage('data:text/javascript,export default 7')).default)")
    expect([await run(), await run()]).toEqual(['7', '7'])
  })

  test.each([
    ['empty', (bytes) => bytes.subarray(0, 0)],
    ['cut short', (bytes) => bytes.subarray(0, -9)],
    ['changed', (bytes) => Buffer.from(bytes.toString('latin1').replace('good', 'evil'), 'latin1')],
    ['zeroed', (bytes) => Buffer.from(bytes).fill(0, 100)],
  ])('a file that is %s is replaced', async (_, damage) => {
    const { install, run, entry } = launcher()
    install("console.log('good')")
    await run()
    const [whole, damaged] = [readFileSync(entry()), damage(readFileSync(entry()))]
    expect(damaged).not.toEqual(whole)
    writeFileSync(entry(), damaged)
    expect(await run()).toBe('good')
    expect(readFileSync(entry())).not.toEqual(damaged)
  })

  test.each([
    ['a file that others may write', ({ entry }) => chmodSync(entry(), 0o660)],
    ['a file with the mode of a download', ({ entry }) => chmodSync(entry(), 0o644)],
    ['a folder that others may write', ({ folder }) => chmodSync(folder, 0o1777)],
    ['a folder that others may replace', ({ caches }) => chmodSync(caches, 0o777)],
    [
      'a symbolic link',
      ({ entry, caches }) => {
        const [path, moved] = [entry(), join(caches, 'moved')]
        renameSync(path, moved)
        symlinkSync(moved, path)
      },
    ],
  ])('%s is not read', async (_, spoil) => {
    const world = launcher()
    await world.plant()
    spoil(world)
    expect(await world.run()).toBe('new')
  })

  test.runIf(isRoot).each([
    ['file', ({ entry }) => entry()],
    ['folder', ({ folder }) => folder],
    ['parent folder', ({ caches }) => caches],
  ])("another user's %s is not read", async (_, pathIn) => {
    const world = launcher()
    await world.plant()
    chownSync(pathIn(world), NOBODY, NOBODY)
    expect(await world.run()).toBe('new')
  })

  test.runIf(isRoot)("nothing is made in another user's home, as under sudo", async () => {
    const { install, run, caches } = launcher()
    install("console.log('good')")
    chownSync(caches, NOBODY, NOBODY)
    expect([await run([], { XDG_CACHE_HOME: '', HOME: caches }), readdirSync(caches)]).toEqual(['good', []])
  })

  test('NODE_DISABLE_COMPILE_CACHE turns off both reading and writing', async () => {
    const { plant, run } = launcher()
    const [off, unused] = [{ NODE_DISABLE_COMPILE_CACHE: '1' }, tempFolder()]
    await plant()
    expect(await run([], off)).toBe('new')
    await run([], { ...off, XDG_CACHE_HOME: unused })
    expect(readdirSync(unused)).toEqual([])
  })

  test('a folder that cannot be made, or takes no bytes, fails no command and is left clean', async () => {
    const { install, run, cli, env, folder } = launcher()
    install("console.log('good')")
    expect(await run([], { XDG_CACHE_HOME: cli })).toBe('good')
    const full = await start('sh', ['-c', 'ulimit -f 0; exec "$0" "$1"', process.execPath, cli], { env })
      .exited
    expect([full.code, full.stdout, full.stderr, readdirSync(folder)]).toEqual([0, 'good\n', '', []])
    chmodSync(folder, 0o500)
    expect(await run()).toBe('good')
    chmodSync(folder, 0o700)
  })

  test('past its limit the oldest files go, but none that it did not make', async () => {
    const { install, run, folder } = launcher()
    mkdirSync(folder, { recursive: true, mode: 0o700 })
    const names = ['notes.txt', ...['a', 'b', 'c'].map((name) => `${name}.js-0123456789ab`)]
    for (const [age, name] of names.entries()) {
      writeFileSync(join(folder, name), '')
      truncateSync(join(folder, name), MAX_CACHE_BYTES / 2 - MiB)
      utimesSync(join(folder, name), age, age)
    }
    install('')
    await run()
    expect(readdirSync(folder).map((name) => name.split('.')[0])).toEqual(['b', 'c', 'main', 'notes'])
  })
})

test('the kind of a run holds none of its values', () => {
  expect(kindOfRun(['get', 'https://me:secret@host/f', '--header=A: b', '-d', 'out', '-ofile'])).toBe(
    'get --header -d -o https:',
  )
  expect(kindOfRun(['https://me:secret@host/f', '-d', 'out'])).toBe('get -d https:')
})

test.skipIf(process.platform === 'win32')(
  'a plain get loads two scripts, no package, and none of the heavy parts of Node',
  async () => {
    const [file, caches, cwd] = [await published(MiB), tempFolder(), tempFolder()]
    const spy = join(caches, 'spy.cjs')
    const loaded = 'JSON.stringify([Object.keys(require.cache), process.moduleLoadList])'
    writeFileSync(spy, `process.on('exit', () => console.error(${loaded}))`)
    const env = { ...process.env, XDG_CACHE_HOME: caches, NODE_DISABLE_COMPILE_CACHE: '' }
    const args = ['--require', spy, CLI, 'get', file.link, (await file.mirror()).file, '-q']
    const [files, ofNode] = JSON.parse((await start(process.execPath, args, { cwd, env }).exited).stderr)
    expectFile(join(cwd, 'f.bin'), file.data)
    expect(files).toEqual([spy, CLI])
    expect(ofNode).toContain('NativeModule net')
    expect(ofNode.filter((name) => / (tls|https?2?|zlib|dns|child_process)$/.test(name))).toEqual([])
    const scripts = readdirSync(join(caches, 'rootget/code')).map((name) => /^[a-z]+/.exec(name)[0])
    expect(scripts).toEqual(['engine', 'main'])
  },
)

test('every package that a script requires loads where Node cannot require an ES module', async () => {
  const folder = join(dirname(CLI), 'command')
  const text = readdirSync(folder)
    .map((name) => readFileSync(join(folder, name), 'utf8'))
    .join('')
    .replace(/\\?\n/g, '')
  const names = new Set([...text.matchAll(/=require\("([^."][^"]*)"\)/g)].map(([, name]) => name))
  expect([...names]).toContain('ws')
  const args = [
    '--no-experimental-require-module',
    '-e',
    'process.argv.slice(1).forEach((name) => require(name))',
    ...names,
  ]
  expect(await start(process.execPath, args, { cwd: folder }).exited).toMatchObject({ code: 0 })
})

test('the built library exports what its source does, and no more', async () => {
  const script = 'console.log(JSON.stringify(Object.keys(await import("./index.js"))))'
  const { stdout } = await start(process.execPath, ['--input-type=module', '-e', script], {
    cwd: dirname(CLI),
  }).exited
  expect(JSON.parse(stdout)).toEqual(Object.keys(await import('../../src/index.js')).sort())
})

test('dist/cli.js runs the command too', async () => {
  const ran = await start(process.execPath, [join(dirname(CLI), 'cli.js'), 'hash', CLI]).exited
  expect(ran).toMatchObject({ code: 0, stdout: (await rootget(['hash', CLI])).stdout })
})

test('a command that waits for what cannot come fails, and says so', async () => {
  const hang = "data:text/javascript,import fs from 'fs'; fs.promises.open = () => new Promise(() => {})"
  const { code, stderr } = await start(process.execPath, ['--import', hang, CLI, 'hash', CLI]).exited
  expect(code).toBe(1)
  expect(stderr).toContain('stopped before its end')
})

describe('a program that is built for one command line', () => {
  const flagsOf = (args) => createProgram(args).commands[0].options.map(({ long }) => long)

  test('has each command as the whole program has it', () => {
    for (const command of createProgram().commands) {
      const built = createProgram([command.name(), '--help']).commands.find(
        (each) => each.name() === command.name(),
      )
      expect(built.helpInformation()).toBe(command.helpInformation())
    }
  })

  test('has only the flags that are named, unless one is unknown', () => {
    expect(flagsOf(['get', 'x', '--json', '-d', 'y', '--proxy=z']).sort()).toEqual([
      '--all-proxy',
      '--dir',
      '--json',
      '--proxy',
    ])
    expect(flagsOf(['get', 'x', '--dri'])).toEqual(flagsOf([]))
  })

  test('still suggests the flag that was meant', async () => {
    expect((await rootget(['get', 'x', '--chekcsum', 'y'])).stderr).toContain('Did you mean --checksum?')
  })
})
