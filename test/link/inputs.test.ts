// Links and lists, clean and as people save and paste them.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { readInputList } from '../../src/link/input-list.js'
import { formatMagnet } from '../../src/link/magnet.js'
import { resolveTargets } from '../../src/link/resolve.js'
import { tempFolder } from '../support/fixtures.js'

const ROOT = 'LWPNACQDBZRYXW3VHJVCJ64QBZNGHOHHHZWCLNQ'
const URN = `urn:tree:tiger:${ROOT}`
const HEX = 'ab'.repeat(32)
const LINK = `magnet:?xt=${URN}&xl=9&dn=a%20b&ws=http://h/d/&x.peer=/ip4/127.0.0.1/tcp/1&x.tree=http://h/t`

function saved(bytes, name = 'input') {
  const path = join(tempFolder(), name)
  writeFileSync(path, bytes)
  return path
}

test.each([
  URN,
  `urn:tree:tiger/:${ROOT}`,
  `urn:tree:tiger/1024:${ROOT}`,
  `urn:bitprint:${'A'.repeat(32)}.${ROOT}`,
  `urn:ttroot:${ROOT}`,
  `tree:tiger:${ROOT}`,
  `bitprint:${'A'.repeat(32)}.${ROOT}`,
  URN.toUpperCase(),
])('xt=%s holds a root', async (xt) =>
  expect((await resolveTargets([`magnet:?&xt=${xt}`]))[0].root.urn).toBe(URN),
)

test('a link gives back what it was made of, whatever the name', async () => {
  const name = "a+b & c%20'(é).iso"
  const link = formatMagnet({ urn: URN, size: 2 ** 40, name, mirrors: ['http://me:hush@h/f?a=1&b=%20'] })
  expect(await resolveTargets([link])).toMatchObject([
    { name, size: 2 ** 40, mirrors: [{ url: 'http://h/f?a=1&b=%20' }] },
  ])
})

test('numbered fields are several files, and what cannot be used gets one note', async () => {
  const targets = await resolveTargets([
    `magnet:?xt.1=${URN}&dn.1=a&xt.2=urn:blake3:${HEX}&dn.2=b&xs=sftp://h/a&as=rsync://h/a`,
  ])
  expect(targets.map(({ name, root }) => [name, root.scheme])).toEqual([
    ['a', 'tiger'],
    ['b', 'blake3'],
  ])
  expect(targets[0].notes).toEqual(['skipped 2 unsupported addresses (1 sftp, 1 rsync)'])
})

test.each([
  ['spaces', ` ${LINK}\r\n`],
  ['&amp;', LINK.replaceAll('&', '&amp;')],
  ['quotes', `“${LINK}”`],
  ['a wrapped line', `${LINK.slice(0, 40)}\n  ${LINK.slice(40)}`],
  ['other letter case', LINK.replace('magnet:?xt', 'MAGNET:?XT').replace(ROOT, ROOT.toLowerCase())],
  ['a zero-width space', `\u200b${LINK}`],
])('a link pasted with %s is the same link', async (_, pasted) => {
  expect(await resolveTargets([pasted])).toEqual(await resolveTargets([LINK]))
})

const SAVINGS = {
  plain: (text) => text,
  'a byte-order mark': (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  'no last line end': (text) => text.trimEnd(),
  'trailing spaces': (text) => text.replaceAll('\n', '  \n'),
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
}

describe.each(Object.entries(SAVINGS))('saved with %s', (_, save) => {
  test.each([
    `${'0'.repeat(64)}  other\n${HEX.toUpperCase()} *é.iso\n`,
    `SHA256 (other) = ${'0'.repeat(64)}\nSHA256 (é.iso) = ${HEX}\n`,
    `${'0'.repeat(64)}  é.iso\n-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n${HEX}  ./é.iso\n-----BEGIN PGP SIGNATURE-----\nAAAA\n-----END PGP SIGNATURE-----\n`,
  ])('checksum list %#', async (list) => {
    const [target] = await resolveTargets(['http://h/pub/é.iso'], { checksums: [saved(save(list))] })
    expect(target.checksums).toEqual([{ algorithm: 'sha-256', hex: HEX }])
  })

  test('a Metalink', async () => {
    const text = `<?xml version="1.0"?>\n<metalink xmlns="urn:ietf:params:xml:ns:metalink">\n<file name="é.iso">\n<hash type="SHA-256">\n${HEX}\n</hash>\n<url priority="2">http://b/?x&amp;y</url>\n<url priority="1">http://a/</url>\n</file>\n</metalink>\n`
    expect(await resolveTargets([saved(save(text))])).toMatchObject([
      { name: 'é.iso', checksums: [{ hex: HEX }], mirrors: [{ url: 'http://a/' }, { url: 'http://b/?x&y' }] },
    ])
  })

  test('a download list', () => {
    const bytes = Buffer.from(save('# c\nhttp://a/1\thttp://b/1\n  out=é.iso\n\n\tdir=x\n http://a/2?k=v\n'))
    const expected = [
      {
        inputs: ['http://a/1', 'http://b/1'],
        options: [
          ['out', 'é.iso'],
          ['dir', 'x'],
        ],
      },
      { inputs: ['http://a/2?k=v'], options: [] },
    ]
    for (const each of [bytes, gzipSync(bytes)])
      expect([...readInputList(each, 'list')]).toMatchObject(expected)
  })
})

test('inputs that disagree, or a list that lacks the file, are refused with the cause', async () => {
  await expect(resolveTargets([LINK, `magnet:?xt=${URN}&xl=10`])).rejects.toThrow('two sizes: 9 and 10')
  await expect(
    resolveTargets(['http://h/c'], { checksums: [saved(`${HEX}  a\n${HEX}  b\n`)] }),
  ).rejects.toThrow('no checksum for "c"')
  await expect(resolveTargets(['http://h/c'], { checksums: [saved('<html>404</html>')] })).rejects.toThrow(
    'a web page',
  )
  expect((await resolveTargets([`${LINK}&x.tree=/etc/passwd`]))[0].trees).toEqual([{ url: 'http://h/t' }])
})
