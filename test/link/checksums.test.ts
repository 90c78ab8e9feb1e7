// Checksums in the layouts that tools and distributions write.
import { createHash } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { mismatchIn } from '../../src/download/trust/whole-check.js'
import { findInList, parseChecksumList, parseChecksumOption } from '../../src/link/checksums/reader.js'
import { resolveTargets } from '../../src/link/resolve.js'
import { rootget, tempFolder } from '../support/fixtures.js'
import { mirrorOf, refused } from '../support/world.js'

const sum = (algorithm: string, form: 'hex' | 'base64' = 'hex', data = 'heron') =>
  createHash(algorithm).update(data).digest(form)
const [MD5, SHA, SHA512, BLAKE2, SHA3] = ['md5', 'sha256', 'sha512', 'blake2b512', 'sha3-256'].map((each) =>
  sum(each),
)
const OTHER = sum('sha256', 'hex', 'other')
const BASE64 = sum('sha256', 'base64')
const groups = (hex: string, width: number) => hex.toUpperCase().match(new RegExp(`.{${width}}`, 'g'))
const wrapped = (hex: string) =>
  `${groups(hex, 8).slice(0, 7).join(' ')}\n        ${groups(hex, 8).slice(7).join(' ')}`

const find = (text: string, source = 'list', algorithm?: string) =>
  findInList(parseChecksumList(Buffer.from(text), source, algorithm), ['/pub/x86/a b.iso'])

test.each([
  ['GNU', `${OTHER}  c\n${SHA} *a b.iso`],
  ['GNU in base64', `${OTHER}  c\n${BASE64}  a b.iso`],
  ['BSD in base64', `SHA256 (c) = ${OTHER}\nSHA256 (a b.iso) = ${BASE64}\nSIZE (a b.iso) = 5`],
  ['OpenSSL', `SHA2-256(c)= ${OTHER}\nSHA3-256(a b.iso)= ${SHA3}\nSHA2-256(a b.iso)= ${SHA}`],
  ['name first', `c ${OTHER}\na b.iso\t${SHA}`],
  ['name and colon', `c: ${OTHER}\na b.iso: ${SHA}`],
  ['label first', `sha256  ${OTHER}  c\nmd5  ${MD5}  a b.iso\nsha256  ${SHA}  a b.iso`],
  [
    'size after the hash',
    `MD5Sum:\n ${MD5} 5 x86/a b.iso\nSHA256:\n ${OTHER} 9 arm/a b.iso\n ${SHA}   5 x86/a b.iso`,
  ],
  ['size before the hash', `c 9 ${OTHER}\na b.iso 5 ${SHA}`],
  ['a name that starts with a number', `${OTHER}  2024 a b.iso\n${SHA}  a b.iso`],
  ['hashdeep', `%%%% size,md5,sha256,filename\n9,${MD5},${OTHER},c\n5,${MD5},${SHA},a b.iso`],
  ['two columns of hashes', `${MD5}  ${OTHER}  c\n${MD5}  ${SHA}  a b.iso`],
  ['a Markdown table', `| File | SHA-256 |\n|---|---|\n| c | \`${OTHER}\` |\n| a b.iso | \`${SHA}\` |`],
  ["Gentoo's Manifest", `DIST c 9 SHA256 ${OTHER}\nDIST a b.iso 5 BLAKE2B ${BLAKE2} SHA256 ${SHA}`],
  ['headings', `# SHA3-256\n${SHA3}  a b.iso\n# SHA256\n${SHA}  a b.iso\n${OTHER}  c`],
  ['gpg', `c: ${wrapped(OTHER)}\na b.iso: \n        ${wrapped(SHA)}`],
  ['gpg --print-mds', `a b.iso:    MD5 = ${groups(MD5, 2).join(' ')}\na b.iso: SHA256 = ${wrapped(SHA)}`],
  [
    'certutil',
    `SHA256 hash of c:\n${OTHER}\nCertUtil: done.\nSHA256 hash of file a b.iso:\n${groups(SHA, 2).join(' ')}\nCertUtil: done.`,
  ],
  [
    'Get-FileHash',
    `Algorithm Hash Path\n--------- ---- ----\nSHA256  ${OTHER}  C:\\c\nSHA256  ${SHA.toUpperCase()}  C:\\x\\a b.iso`,
  ],
  [
    'Format-List',
    `Algorithm : SHA256\nHash      : ${OTHER}\nPath      : C:\\c\n\nAlgorithm : SHA256\nHash      : ${SHA}\nPath      : C:\\a b.iso`,
  ],
  ['Export-Csv', `"Algorithm","Hash","Path"\n"SHA256","${OTHER}","C:\\c"\n"SHA256","${SHA}","C:\\a b.iso"`],
  [
    "Debian's Packages",
    `Filename: p/c\nSHA256: ${OTHER}\n\nFilename: p/a b.iso\nSize: 5\nMD5sum: ${MD5}\nSHA256: ${SHA}`,
  ],
  ['beside a commit', `Built from commit ${sum('sha1')}\nSHA-256: ${SHA}`],
  ['RHash with a CRC32', `c  7c824ba9  ${OTHER}\na b.iso  7c824ba9  ${SHA}`],
  ['RHash --sfv', `c 7C824BA9 ${OTHER}\na b.iso 7C824BA9 ${SHA}`],
  ['base32', `${OTHER}  c\nrpyubwzuyp6ahsttfbtqallts22zinebrqfvzovglkwonrg5hoaq  a b.iso`],
  ['openssl dgst -c', `SHA2-256(c)= ${OTHER}\nSHA2-256(a b.iso)= ${groups(SHA, 2).join(':')}`],
  ['sha256sum -z', `${OTHER}  c\n${OTHER}  a b.iso\0${SHA}  a b.iso\0`],
  ['a digest alone', SHA],
  ['a prefix', `sha256:${SHA}`],
  ['SRI', `sha256-${BASE64}`],
])('%s', (_, text) => expect(find(text).checksums).toEqual([{ algorithm: 'sha-256', hex: SHA }]))

test('a Git LFS pointer gives the size too', () => {
  expect(find(`version https://git-lfs.github.com/spec/v1\noid sha256:${SHA}\nsize 5\n`)).toMatchObject({
    size: 5,
    checksums: [{ hex: SHA }],
    notes: [],
  })
})

test('the label, the heading and the name come before the length, and the strongest is used', () => {
  const line = `${SHA}  a b.iso\n`
  for (const found of [
    find(line, 'B3SUMS'),
    find(line, 'sums-blake3.txt'),
    find(`# BLAKE3\n${line}`, 'SHA256SUMS'),
    find(line, 'list', 'blake3'),
  ])
    expect(found.root.urn).toBe(`urn:blake3:${SHA}`)
  expect(find(line, 'blake3-1.5.tar.gz.sha256').root).toBeUndefined()
  expect(find(`SHA256 (a b.iso) = ${SHA}`, 'B3SUMS').root).toBeUndefined()
  const digests = `# BLAKE2B HASH\n${BLAKE2}  a b.iso\n# SHA512 HASH\n${SHA512}  a b.iso\n${line}`
  for (const typed of [undefined, 'sha-512'])
    expect(find(digests, 'DIGESTS', typed).checksums).toEqual([{ algorithm: 'sha-512', hex: SHA512 }])
})

test('what cannot be checked, or has two readings, is refused with the cause', () => {
  expect(() => find(`${BLAKE2}  a b.iso`, 'b2sums.txt')).toThrow('blake2b hash, which rootget cannot check')
  expect(() => find(`SHA3-256 (a b.iso) = ${SHA3}`)).toThrow('sha3-256')
  const either = `# SHA-256 and BLAKE3\n${SHA}  a b.iso`
  expect(() => find(either)).toThrow('may be sha-256 or blake3: say which')
  expect(find(either, 'list', 'sha256').checksums).toEqual([{ algorithm: 'sha-256', hex: SHA }])
  expect(() => find(`${BLAKE2}  a b.iso\n${SHA512}  a b.iso`)).toThrow('two files or two algorithms')
  expect(() => find(`${SHA.slice(1)}  a b.iso`)).toThrow('line 1 holds no whole')
  expect(() => find(`${SHA}  ${'a'.repeat(8127)}`)).toThrow('line 1')
  expect(() => find(`<html><script integrity="sha256-${BASE64}">`)).toThrow('a web page')
  expect(() => find(`${`${MD5} `.repeat(200)}a\n`.repeat(2501))).toThrow('more than 500000 hashes')
})

test('a line that cannot be read does not hand its file to the only other entry', () => {
  expect(() => find(`${SHA.slice(1)}  a b.iso\n${OTHER}  c`)).toThrow('line 1 cannot be read')
})

test.each([
  `${SHA} *a.iso`,
  `SHA256 (a.iso) = ${SHA}`,
  `SHA256: ${SHA}  a.iso`,
  `sha256-${BASE64}`,
  `md5-${sum('md5', 'base64')} sha256-${BASE64}`,
  `sha-256=:${BASE64}:`,
  `sha256=${BASE64.slice(0, -1)}`,
  BASE64,
  `${OTHER}  c\n${SHA}  a.iso\n`,
])('%s is a pasted hash, and no path', async (pasted) => {
  const [target] = await resolveTargets(['http://h/a.iso'], { checksums: [pasted], localFiles: false })
  expect(target.checksums).toEqual([{ algorithm: 'sha-256', hex: SHA }])
})

test.each(['sha256sums.txt', 'my sums.txt', `cache/${SHA}`, `https://h/s?sha256=${SHA}`])(
  '%s is a list',
  (list) => expect(parseChecksumOption(list)).toEqual({ list }),
)

test('a lookup reads no entry but its own, even where all files have one name', () => {
  const text = Array.from({ length: 1000 }, (_, n) => `${SHA}  d${n}/index.html\n`).join('')
  const list = parseChecksumList(Buffer.from(text), 'list')
  findInList(list, ['d0/index.html'])
  const read = new Set()
  for (const entry of list.entries) {
    const { hash, name } = entry
    Object.defineProperties(entry, {
      hash: { get: () => (read.add(name), hash) },
      name: { get: () => (read.add(name), name) },
    })
  }
  findInList(list, ['/pub/d700/index.html'])
  expect([...read]).toEqual(['d700/index.html'])
})

test('hash --check takes a URL, a pasted line and a bare digest, and can pass over missing files', async () => {
  const cwd = tempFolder()
  const list = `Release notes\nSHA256:\n ${OTHER} 5 gone\n ${SHA} 5 a.iso\n`
  const mirror = await mirrorOf({ files: { sums: Buffer.from(list) } })
  writeFileSync(join(cwd, 'a.iso'), 'heron')
  writeFileSync(join(cwd, 'a.iso.sha256'), SHA)
  const check = async (...args: string[]) => {
    const { code, stdout } = await rootget(['hash', '--check', ...args], { cwd })
    return [code, stdout.replace(/ \(.*/g, '')]
  }
  expect(
    await Promise.all([
      check(mirror.urlOf('sums'), '--ignore-missing'),
      check('a.iso.sha256'),
      check(`sha256-${BASE64}`, 'a.iso'),
      check(`${OTHER} *.\\a.iso`),
      check(`${OTHER}  gone`, '--ignore-missing'),
      check(`${BLAKE2}  a.iso\n${SHA512}  a.iso\n${OTHER}  gone`, '--ignore-missing'),
    ]),
  ).toEqual([
    [0, 'a.iso: OK\n'],
    [0, 'a.iso: OK\n'],
    [0, 'a.iso: OK\n'],
    [32, './a.iso: FAILED\n'],
    [32, ''],
    [28, 'a.iso: NOT CHECKED\n'],
  ])
})

test('of all that RHash knows, the unknown algorithms are passed over', () => {
  const others = (...lengths: number[]) => lengths.map((length) => 'f'.repeat(length))
  const columns = [
    ...[...others(8, 32), MD5, sum('sha1'), ...others(48), 'q'.repeat(39)],
    ...others(40, 32, 32, 128, 40, 64, 64, 40, 64, 128),
    ...[sum('sha224'), SHA, sum('sha384'), SHA512, ...others(64, 128, 8)],
  ]
  const tags = `CRC32 (a b.iso) = 7c824ba9\nTIGER (a b.iso) = ${others(48)}\nAICH  (a b.iso) = ${'q'.repeat(32)}`
  for (const text of [`a b.iso  ${columns.join('  ')}`, `${tags}\nSHA512 (a b.iso) = ${SHA512}`]) {
    expect(find(text)).toMatchObject({ checksums: [{ algorithm: 'sha-512', hex: SHA512 }], notes: [] })
    expect(parseChecksumList(Buffer.from(text), 'list').unread).toEqual([])
  }
  expect(find('lddro4nrh6v574yuknb4hjmptmg6pb4r  a b.iso').checksums[0].hex).toBe(sum('sha1'))
})

test('a file that fails a guessed algorithm is told so, and how to name another', async () => {
  const mismatch = (...list: Parameters<typeof find>) =>
    mismatchIn(Buffer.from('x'), { checksums: [], ...find(...list) })
  const line = `${SHA}  a b.iso`
  expect(mismatch(line)).toMatch(/guessed from the digest's length.*blake3=LIST/)
  expect(mismatch(line, 'B3SUMS')).toMatch(/guessed from the list's name.*sha-256=LIST/)
  for (const named of [mismatch(line, 'list', 'sha-256'), mismatch(`SHA256 (a b.iso) = ${SHA}`)])
    expect(named).not.toContain('guessed')
  const url = (await mirrorOf({ files: { f: Buffer.from('x') } })).urlOf('f')
  expect((await refused([url], { checksums: [SHA] })).error.message).toMatch(/guessed.*blake3=HASH/)
})
