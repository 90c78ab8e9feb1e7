// Random histories of one download. Whatever happens, success means one true version, and nobody's file is lost.
// HISTORIES=N runs more, and HISTORY=N only that one.
import {
  copyFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { download, RootgetError } from '../../src/index.js'
import { damaged, randomData, sha256 } from '../support/data.js'
import { startRootget, tempFolder } from '../support/fixtures.js'
import { KiB, mirrorOf } from '../support/world.js'

const SIZE = 1500 * KiB
const OLD_DATE = 'Tue, 01 Sep 2020 10:00:00 GMT'
const dayOf = (version) => new Date(Date.parse(OLD_DATE) + version * 86_400_000)
const seeds = process.env.HISTORY
  ? [Number(process.env.HISTORY)]
  : Array.from({ length: Number(process.env.HISTORIES ?? 60) }, (_, n) => n)

function chooser(seed) {
  const bytes = randomData(4096, `history ${seed}`)
  let at = 0
  return (...options) => options[bytes[at++] % options.length]
}

/** A server whose file can change. It cuts its long replies, and holds one back until it is let go. */
async function originOf(pick) {
  const validators = pick('none', 'none', 'etag', 'etag', 'farm', 'now')
  const ignoreRanges = pick(false, false, false, false, true)
  // A steady validator is all that can tell of a change in a few bytes.
  const version = (n) =>
    validators === 'etag' ? damaged(randomData(SIZE), 100_000 + n, SIZE - 100_000 - n) : randomData(SIZE, n)
  const versions = [version(0)]
  let requests = 0
  let trouble
  const headers = () =>
    ({
      etag: { etag: `"${versions.length}"`, 'last-modified': dayOf(versions.length - 1).toUTCString() },
      farm: { etag: `"node ${requests % 3}"`, 'last-modified': OLD_DATE },
      now: { 'last-modified': new Date().toUTCString() },
    })[validators]
  const mirror = await mirrorOf({
    async handler(x) {
      requests++
      const isLong = !x.range || x.range.end - x.range.start > 8 * KiB
      const cutAfter = isLong && trouble && trouble.cuts-- > 0 ? trouble.cutAfter : undefined
      if (isLong && trouble && cutAfter === undefined) await trouble.hold()
      await x.serve({ data: versions.at(-1), headers: headers(), ignoreRanges, cutAfter })
    },
  })
  return {
    url: mirror.urlOf('f.bin'),
    versions,
    change: () => versions.push(version(versions.length)),
    /** `held` resolves once a reply is being held back. */
    makeTrouble() {
      let onHeld, letGo
      const held = new Promise((resolve) => (onHeld = resolve))
      const gate = new Promise((resolve) => (letGo = resolve))
      trouble = { cuts: pick(1, 2), cutAfter: pick(300, 400, 600) * KiB, hold: () => (onHeld(), gate) }
      return { held, calm: () => (trouble = undefined), letGo: () => ((trouble = undefined), letGo()) }
    },
  }
}

async function play(seed, story) {
  const pick = chooser(seed)
  const origin = await originOf(pick)
  const dir = tempFolder()
  const [final, part] = [join(dir, 'f.bin'), join(dir, 'f.bin.part')]
  const [withHash, resumes] = [pick(false, false, true), pick(false, false, true)]
  /** Other people's files, by path. */
  const theirs = new Map()
  let backup

  /** It comes by a rename, as editors and other downloaders do it. */
  function put(path, bytes) {
    writeFileSync(join(dir, 'new'), bytes)
    renameSync(join(dir, 'new'), path)
    theirs.set(path, bytes)
  }
  const stranger = () => randomData(pick(SIZE, SIZE, 700 * KiB), `stranger ${story.length}`)
  const remove = (path) => (rmSync(path, { force: true }), theirs.delete(path))
  const isOurs = (path) => existsSync(path) && !theirs.has(path)

  function start(asProcess) {
    const wanted = withHash ? origin.versions.at(-1) : undefined
    const checksums = wanted ? [`sha-256=${sha256(wanted)}`] : []
    const judge = (succeeded) => {
      if (!succeeded) return false
      const found = readFileSync(final)
      expect(
        (wanted ? [wanted] : origin.versions).some((each) => each.equals(found)),
        'one true version',
      ).toBe(true)
      // -c asks for a file to be made longer.
      const before = theirs.get(final)
      if (resumes && before && found.subarray(0, before.length).equals(before)) theirs.delete(final)
      return true
    }
    if (asProcess) {
      const flags = [...checksums.map((sum) => `--checksum=${sum}`), ...(resumes ? ['-c'] : [])]
      const child = startRootget(['get', origin.url, '-d', dir, '-m', '2', ...flags])
      return { ended: child.exited.then(({ code }) => judge(code === 0)), stop: () => child.stop('SIGKILL') }
    }
    const stop = new AbortController()
    const ended = download(origin.url, {
      dir,
      checksums,
      continue: resumes,
      maxTries: 2,
      signal: stop.signal,
    }).then(
      () => judge(true),
      (error) => (expect(error).toBeInstanceOf(RootgetError), false),
    )
    return { ended, stop: () => stop.abort() }
  }

  const meddling = {
    nothing() {},
    'the origin changes': origin.change,
    'the origin changes, too': origin.change,
    'another file takes the name of the part': () => put(part, stranger()),
    'the part is overwritten in place': () => isOurs(part) && writeFileSync(part, stranger()),
    'the part is deleted': () => remove(part),
    'the checkpoint is deleted': () => remove(`${part}.state`),
    'the lock is deleted': () => remove(`${part}.lock`),
    'a file takes the final name': () => existsSync(final) || put(final, stranger()),
    'the part is backed up': () =>
      isOurs(part) && copyFileSync(part, (backup = join(tempFolder(), 'backup'))),
  }
  const between = {
    ...meddling,
    'the start of a version has the final name'() {
      if (existsSync(final)) return
      const version = pick(...origin.versions.keys())
      put(final, origin.versions[version].subarray(0, 500 * KiB))
      utimesSync(final, dayOf(version + 0.5), dayOf(version + 0.5))
    },
    'the backup is put back': () => backup && isOurs(part) && copyFileSync(backup, part),
    'the middle of the part is lost': () =>
      isOurs(part) &&
      statSync(part).size > 250 * KiB &&
      writeFileSync(part, readFileSync(part).fill(0, 200 * KiB, 201 * KiB)),
  }
  const happen = (events, ...more) => {
    const name = pick(...Object.keys(events), ...more)
    story.push(name)
    events[name]?.()
    return name
  }
  function expectNothingLost() {
    for (const [path, bytes] of theirs)
      expect(existsSync(path) && readFileSync(path).equals(bytes), `${path} is kept`).toBe(true)
  }

  for (let round = 0; round < 3; round++) {
    happen(between)
    const end = pick(
      'goes on',
      'goes on',
      'goes on',
      'is interrupted',
      'is interrupted',
      'is interrupted',
      'is interrupted',
      'is killed',
    )
    story.push(`a run that ${end}`)
    const trouble = origin.makeTrouble()
    const run = start(end === 'is killed')
    await Promise.race([trouble.held, run.ended])
    // What came before the held reply may still be on its way to the disk.
    await sleep(30)
    if (happen(meddling, 'a second process') === 'a second process') {
      if (pick(true, false)) remove(`${part}.lock`)
      origin.change()
      trouble.calm()
      await start(true).ended
    }
    if (end !== 'goes on') await run.stop()
    trouble.letGo()
    const succeeded = await run.ended
    expectNothingLost()
    if (succeeded || !theirs.has(final)) remove(final)
  }
  story.push('a last run, in peace')
  remove(final)
  expect(await start(false).ended, `it ends well, in a folder of ${readdirSync(dir)}`).toBe(true)
  expectNothingLost()
}

test.each(seeds)('history %i', async (seed) => {
  const story = []
  await play(seed, story).catch((error) => {
    error.message += `\nafter: ${story.join('; ')}`
    throw error
  })
})
