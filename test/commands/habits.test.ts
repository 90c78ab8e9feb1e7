// Command lines that were written for curl or wget.
import { readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { rewriteHabits } from '../../src/commands/args/borrowed.js'
import { mayHaveHabits } from '../../src/commands/args/plain.js'
import { HABITS } from '../../src/options/habits.js'
import { randomData } from '../support/data.js'
import { rootget, tempFolder } from '../support/fixtures.js'
import { expectFile, mirrorOf } from '../support/world.js'

const DATA = randomData(5000)
const argsOf = (line) => line.replaceAll('URL', 'http://h/f').split(' ')
const rewritten = (line, isPiped = false) =>
  mayHaveHabits(argsOf(line)) ? rewriteHabits(argsOf(line), isPiped) : { args: argsOf(line), notes: [] }

test.each([
  ['-O URL', 'URL'],
  ['URL -LO', 'URL'],
  ['-OJL URL', 'URL'],
  ['-OC - URL', '--continue URL'],
  ['-O x.torrent URL', '--out=x.torrent URL'],
  ['-Oout URL', '--out=out URL'],
  ['-qO- URL', '-q --out=- URL'],
  ['-fsSLo -L URL', '--quiet -o -L URL'],
  ['-s URL', '--quiet URL'],
  ['-s 4 -k 1M -x16 -u 1M -LP URL', '-s 4 -k 1M -x 16 -u 1M -P URL'],
  ['-P isos URL', '--dir=isos URL'],
  ['-P/tmp URL', '--dir=/tmp URL'],
  ['-x h:3128 URL', '--proxy=h:3128 URL'],
  ['--no-proxy -q URL', '--no-proxy=* -q URL'],
  ['-u a:b:c URL', '--http-user=a --ftp-user=a --http-passwd=b:c --ftp-passwd=b:c URL'],
  ['-b jar -r 0-9 -T 5 URL', '--load-cookies=jar --range=0-9 --timeout=5 URL'],
  ['--retry 0 --limit-rate=2m URL', '--max-tries=1 --download-limit=2m URL'],
  ['-nc -nv URL', '--allow-overwrite=false --quiet URL'],
  ['--insecure URL -- -L', '--no-check-certificate URL -- -L'],
  ['-L URL http://other/pub/f', 'URL http://other/pub/f'],
  ['-Z -O URL -O URL2', '-Z URL URL2'],
])('%s means %s', (line, meant) => {
  expect(rewritten(line)).toEqual({ args: argsOf(meant), notes: [] })
})

test.each([
  '-cx16 -s16 -k1M -m 0 -t 60 -n -p URL',
  '-PZ URL[1-3]',
  '-P a.meta4',
  '-O 1=name a.torrent',
  '-S a.torrent',
  '-d year=2024 -U app:1 URL URL2',
  '--user-agent -L --no-proxy h URL',
])('%s keeps its meaning', (line) => {
  expect(rewritten(line)).toEqual({ args: argsOf(line), notes: [] })
})

test.each([
  ['-k URL', '--insecure'],
  ['-fsSLk URL', '--insecure'],
  ['-C 100 URL', '--range'],
  ['-N URL', '--timestamping'],
  ['-H URL', 'Name: value'],
  ['-x URL', 'proxy'],
  ['-i URL', '--log'],
  ['-Pdownloads URL', '-d DIR'],
  ['-e robots=off URL', 'Referer'],
  ['-u secret URL', 'USER:PASSWORD'],
  ['-x h:1 -U a:secret URL', '--all-proxy-user'],
  ['-L -c cookies.txt URL', '--cookie-jar'],
  ['-d a=secret&b=2 URL', 'only downloads'],
  ['-s -d a=secret URL', 'only downloads'],
  ['-X POST URL', 'only downloads'],
  ['--cacert ca.pem URL', '--ca-file'],
  ['--insecure=false URL', 'takes no value'],
  ['URL --output', 'needs a value'],
  ['-O URL -O URL2', 'add -Z'],
  ['-o log -O file URL', 'named twice'],
])('%s is refused with a hint that has %s, and quotes no value', (line, hint) => {
  expect(() => rewritten(line)).toThrow(hint)
  expect(() => rewritten(line)).not.toThrow('secret')
})

test("a letter that keeps aria2's meaning among curl's says so, as does a file that curl would have piped", () => {
  expect(rewritten('-LOm 30 URL', true)).toEqual({
    args: argsOf('-m 30 URL'),
    notes: [expect.stringContaining('--max-tries')],
  })
  expect(rewritten('-fsSL URL', true).notes).toEqual([expect.stringContaining('add -o -')])
})

test("rootget's own lines do not load the habits", () => {
  expect(mayHaveHabits(argsOf('get URL -d out -o f -q -x16 -i list --json --checksum=x --lan'))).toBe(false)
})

test('the docs name every habit', () => {
  const words = readFileSync(new URL('../../docs/curl.md', import.meta.url), 'utf8').split(/[\s`]/)
  expect(HABITS.flatMap(({ names }) => names.split(' ')).filter((name) => !words.includes(name))).toEqual([])
})

test("curl's and wget's lines download, with their headers, and aria2c takes none of them", async () => {
  const [mirror, cwd] = [await mirrorOf({ files: { a: DATA, b: DATA, c: DATA } }), tempFolder()]
  const run = (line, name) => rootget([...line.split(' '), mirror.urlOf(name)], { cwd })
  const runs = await Promise.all([
    run('-fsSLO -C - -H X-A:1 -A me -e http://r/ -b k=v -u ann:plum --retry 2', 'a'),
    run('get -nc -P new --limit-rate=1m', 'b'),
    run('-qO-', 'c'),
    run('aria2c --no-conf -L', 'c'),
  ])
  expect(runs.map(({ code }) => code)).toEqual([0, 0, 0, 28])
  expect([runs[0].stderr, runs[2].bytes.equals(DATA), readdirSync(cwd)]).toEqual(['', true, ['a', 'new']])
  expectFile(join(cwd, 'new/b'), DATA)
  expect(mirror.requests.find(({ headers }) => headers['x-a']).headers).toMatchObject({
    'user-agent': 'me',
    referer: 'http://r/',
    cookie: 'k=v',
    authorization: `Basic ${btoa('ann:plum')}`,
  })
})
