// The command lines that other programs, and their users' guides, write for aria2c.
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { parseArguments } from '../../src/commands/aria2c/arguments.js'
import { randomData, sha256 } from '../support/data.js'
import { tempFolder } from '../support/fixtures.js'
import { CLI, launch, until } from '../support/process.js'
import { expectFile, mirrorOf } from '../support/world.js'

const DATA = randomData(20_000)
const get = (cwd: string, args: string[]) => launch(process.execPath, [CLI, 'get', ...args], { cwd })

const YT_DLP = `-c --no-conf --console-log-level=warn --summary-interval=0 --download-result=hide --http-accept-gzip=true
  --file-allocation=none -x16 -j16 -s16 --header Accept:*/* --max-overall-download-limit 5000000
  --load-cookies=cookies --check-certificate=true --remote-time=true --show-console-readout=false --dir ./ --auto-file-renaming=false`

/** Each saves `out.bin`. URL, DIR and PID stand for their values, and `list` names the URL. */
const LINES = {
  'yt-dlp': `${YT_DLP} --min-split-size 1M --out ./out.bin -- URL`,
  'yt-dlp, in fragments': `${YT_DLP} --allow-overwrite=true --allow-piece-length-change=true --uri-selector=inorder -i ./list`,
  'hfd.sh':
    '--quiet=true --log=download.log --log-level=error --file-allocation=none -x 4 -j 5 -s 4 -k 1M -c -i list',
  'hfd.sh, with a session':
    '--console-log-level=error --file-allocation=none -x 4 -j 5 -s 4 -k 1M -c -i list --save-session=list',
  'apt-fast': `--no-conf -c -j 5 -x 10 -s 8 --min-split-size=1M --stream-piece-selector=default -i list
    --connect-timeout=600 --timeout=600 -m0 --header Accept:*/*`,
  makepkg: '-UWget -s4 URL -o out.bin --follow-metalink=mem --async-dns=false --disable-ipv6=true',
  pacman: `--allow-overwrite=true --continue=true --file-allocation=none --log-level=error --max-tries=2
    --max-connection-per-server=2 --max-file-not-found=5 --min-split-size=5M --no-conf --remote-time=true
    --summary-interval=60 --timeout=5 --dir=/ --out DIR/out.bin URL`,
  Portage: `-d DIR -o out.bin --allow-overwrite=true --max-tries=8 --max-file-not-found=2 --max-concurrent-downloads=128
    --connect-timeout=15 --timeout=15 --split=128 --min-split-size=2M --lowest-speed-limit=20K
    --max-connection-per-server=16 --uri-selector=feedback URL`,
  Scoop: `--input-file=list --user-agent=Scoop/1.0 --allow-overwrite=true --auto-file-renaming=false --retry-wait=2
    --split=5 --max-connection-per-server=5 --min-split-size=5M --console-log-level=warn --enable-color=false
    --no-conf=true --follow-metalink=true --metalink-preferred-protocol=https --min-tls-version=TLSv1.2
    --stop-with-process=PID --continue --summary-interval=0 --auto-save-interval=1 --header=Cookie:a=b`,
  'UUP dump':
    '--no-conf --async-dns=false --console-log-level=warn --log-level=info --log=a.log -x16 -s16 -j25 -c -R -dDIR -ilist',
}

test.each(Object.entries(LINES))('%s', async (_, line) => {
  const [url, cwd] = [(await mirrorOf({ files: { f: DATA } })).urlOf('f'), tempFolder()]
  writeFileSync(join(cwd, 'list'), `${url}\n\tout=./out.bin\n checksum=sha-256=${sha256(DATA)}\n`)
  writeFileSync(join(cwd, 'cookies'), '# Netscape HTTP Cookie File\n')
  const values = { URL: url, DIR: cwd, PID: String(process.pid) }
  const args = line.split(/\s+/).map((word) => word.replace(/URL|DIR|PID/, (name) => values[name]))
  const { code, stderr } = await get(cwd, args).exited
  expect(code, stderr).toBe(0)
  expectFile(join(cwd, 'out.bin'), DATA)
  expect(() => parseArguments(args), 'as aria2c').not.toThrow()
})

test('a session holds what is unfinished, with its options, until nothing is', async () => {
  const [mirror, cwd] = [await mirrorOf({ files: { a: DATA } }), tempFolder()]
  const list = join(cwd, 'list')
  writeFileSync(list, `${mirror.urlOf('a')}\n${mirror.urlOf('b')}\n out=second\n header=A: 1\n header=B: 2\n`)
  const run = async () => (await get(cwd, ['-i', 'list', '--save-session=list']).exited).code
  expect(await run()).toBe(3)
  expect(readFileSync(list, 'utf8').match(/^http.*/gm)).toEqual([mirror.urlOf('b')])
  mirror.options.files.b = DATA
  expect([await run(), readFileSync(list, 'utf8'), await run()]).toEqual([0, '', 0])
  expectFile(join(cwd, 'second'), DATA)
  expect(mirror.requests.at(-1).headers).toMatchObject({ a: '1', b: '2' })
})

test('--stop-with-process stops a download when that process ends', async () => {
  const [mirror, cwd] = [await mirrorOf({ files: { f: DATA }, stall: true }), tempFolder()]
  const caller = launch(process.execPath, ['-e', 'setInterval(() => {}, 1000)'])
  const run = get(cwd, [mirror.urlOf('f'), `--stop-with-process=${caller.child.pid}`])
  onTestFinished(async () => void (await Promise.all([caller.stop(), run.stop()])))
  await until(() => mirror.requests.length)
  await caller.stop()
  expect([(await run.exited).code, existsSync(join(cwd, 'f'))]).toEqual([7, false])
})
