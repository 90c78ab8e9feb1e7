// With no hash, bytes are joined only on evidence that they are one version of one file.
import { describe, expect, test } from 'vitest'
import { damaged, randomData, sha256 } from '../support/data.js'
import { halfway, interrupted } from '../support/halfway.js'
import { expectFile, fetched, KiB, MiB, mirrorOf, newClient, published, refused } from '../support/world.js'

const SIZE = 3 * MiB
const CHANGED = 'the file changed on its server: starting again'
const dateOf = (secondsAgo) => new Date(Date.now() - secondsAgo * 1000).toUTCString()
/** Neither an overlap nor a sample shows this change. */
const barelyChanged = (data) => damaged(data, 100_001, data.length - 100_001)

async function piped(url) {
  const client = newClient()
  const stream = client.stream((await client.resolve(url))[0], { maxTries: 2 })
  const chunks = []
  stream.readable.on('data', (chunk) => chunks.push(chunk))
  const error = await stream.done.then(
    () => undefined,
    (error) => error,
  )
  return { bytes: Buffer.concat(chunks), error }
}

describe.each([
  ['no validator', {}, {}, (data) => randomData(data.length, 'new')],
  ['an ETag that stays', { etag: '"1"' }, { etag: '"1"' }, (data) => randomData(data.length, 'new')],
  ['a new ETag', { etag: '"1"' }, { etag: '"2"' }, barelyChanged],
  ['a new date', { 'last-modified': dateOf(9000) }, { 'last-modified': dateOf(5000) }, barelyChanged],
  [
    'a date that is now',
    { 'last-modified': dateOf(9000) },
    { 'last-modified': dateOf(-3000) },
    barelyChanged,
  ],
  ['a change in its first block alone, and in its last', {}, {}, (data) => damaged(data, 9, data.length - 9)],
])('a file that is replaced, with %s, is fetched anew', (_, before, after, change) => {
  const replace = (mirror, data) =>
    Object.assign(mirror.options, { headers: after, files: { 'f.bin': data } })

  test('on a resume', async () => {
    const file = await published(SIZE)
    const { dir, mirror } = await interrupted(file, [], { behaviour: { headers: before } })
    replace(mirror, change(file.data))
    expect((await fetched(change(file.data), [mirror.file], { dir })).notes).toEqual([CHANGED])
  })

  test('after a cut', async () => {
    const file = await published(SIZE)
    const { mirror, finish, notes } = await halfway(file, [], { behaviour: { headers: before } })
    replace(mirror, change(file.data))
    expectFile((await finish()).path, change(file.data))
    expect(notes).toEqual([CHANGED])
  })
})

test.each([
  ['there are no validators', () => ({})],
  ['each node has its own ETag', (n) => ({ etag: `"node ${n % 3}"` })],
  ['each reply has its own ETag', (n) => ({ etag: `"${n}"` })],
  ['the date is always now', (n) => ({ 'last-modified': dateOf(-n) })],
])('nothing is fetched twice, and no pipe fails, where %s', async (_, headersOf) => {
  const file = await published(SIZE)
  let count = 0
  const mirror = await file.mirror({
    handler: (x) => x.serve({ headers: headersOf(count++), cutAfter: 700_000 }),
  })
  expect(await fetched(file.data, [mirror.file])).toMatchObject({ notes: [], suppliedBytes: SIZE })
  const { bytes, error } = await piped(mirror.file)
  expect([error, sha256(bytes)]).toEqual([undefined, sha256(file.data)])
})

test('replies too short for the usual overlap still get the file', async () => {
  const file = await published(40 * KiB)
  await fetched(file.data, [(await file.mirror({ cutAfter: 1500 })).file])
})

test('another URL goes on with a part only if it has the same file', async () => {
  const file = await published(SIZE)
  const headers = { etag: '"same"', 'last-modified': dateOf(9000) }
  const start = () => interrupted(file, [], { behaviour: { headers } })
  const renewed = await fetched(file.data, [(await file.mirror({ headers })).file], {
    dir: (await start()).dir,
  })
  expect(renewed.suppliedBytes).toBeLessThanOrEqual(SIZE - MiB)
  const { dir, mirror } = await start()
  mirror.options.files['f.bin'] = randomData(SIZE, 'other')
  await fetched(randomData(SIZE, 'other'), [`${mirror.file}?id=2`], { dir })
})

test.each([
  ['one size', SIZE, SIZE],
  ['two sizes', SIZE, SIZE + 1],
  ['a few bytes', 50, 50],
])(
  'of two URLs with different files of %s the first is fetched, and -Z is named',
  async (_, size, otherSize) => {
    const [one, two] = [randomData(size, 'one'), randomData(otherSize, 'two')]
    const mirrors = [await mirrorOf({ files: { a: one } }), await mirrorOf({ files: { b: two } })]
    const result = await fetched(one, [mirrors[0].urlOf('a'), mirrors[1].urlOf('b')])
    expect(result.notes).toContainEqual(expect.stringMatching(/are different files.*use -Z/))
    expect(result.from(mirrors[1])).toMatchObject({ state: 'set-aside', bytes: 0 })
  },
)

test('when the first URL fails midway, the second goes on only with the same file', async () => {
  const file = await published(SIZE)
  const dying = () => {
    let isFirst = true
    return file.mirror({
      handler: (x) =>
        x.range?.end === 2
          ? x.serve()
          : isFirst && x.range.end > 64 * KiB && x.range.start === 0
            ? ((isFirst = false), x.serve())
            : x.reply(404),
    })
  }
  await fetched(file.data, [(await dying()).file, (await file.mirror()).file])
  const { notes } = await refused([
    (await dying()).file,
    (await file.mirror({ data: randomData(SIZE, 'other') })).file,
  ])
  expect(notes).toContainEqual(expect.stringContaining('different files'))
})

describe.each([
  ['with a length', {}],
  ['with none', { 'content-length': undefined }],
])('a server without ranges, %s,', (_, headers) => {
  const cutOnce = (dataOf) => {
    let count = 0
    return mirrorOf({
      ignoreRanges: true,
      headers,
      handler: (x) => x.serve({ data: dataOf(count), cutAfter: count++ === 0 ? MiB : undefined }),
    })
  }
  const data = randomData(SIZE)

  test('is read again from the start after a cut', async () => {
    await fetched(barelyChanged(data), [
      (await cutOnce((n) => (n === 0 ? data : barelyChanged(data)))).urlOf('f'),
    ])
  })

  test('goes on in a pipe only if it repeats what the reader has had', async () => {
    const same = await piped((await cutOnce(() => data)).urlOf('f'))
    expect([same.error, sha256(same.bytes)]).toEqual([undefined, sha256(data)])
    const { bytes, error } = await piped(
      (await cutOnce((n) => (n === 0 ? data : barelyChanged(data)))).urlOf('f'),
    )
    expect(error.message).toContain('the file changed on its server')
    expect(bytes.equals(data.subarray(0, bytes.length))).toBe(true)
  })
})

test('a file that is new in every reply, and never comes whole, fails and says why', async () => {
  let count = 0
  const mirror = await mirrorOf({
    handler: (x) => x.serve({ data: randomData(SIZE, count++), cutAfter: MiB }),
  })
  const { error, files } = await refused([mirror.urlOf('f')], { maxTries: 2 })
  expect([error.message, files.includes('f')]).toEqual([expect.stringContaining('cut short'), false])
})
