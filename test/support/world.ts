// A published file, mirrors of it and clients, each for one test.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished } from 'vitest'
import { Client, publish } from '../../src/index.js'
import { randomData, sha256 } from './data.js'
import { tempFolder } from './fixtures.js'
import { startMirror, type MirrorOptions } from './mirror.js'

export const KiB = 1024
export const MiB = 1024 * KiB
export const LOOPBACK = '/ip4/127.0.0.1/tcp/0'

export async function mirrorOf(options: MirrorOptions) {
  const mirror = await startMirror(options)
  onTestFinished(() => mirror.close())
  return mirror
}

export async function published(content: number | Buffer, { name = 'f.bin', ...options } = {}) {
  const data = typeof content === 'number' ? randomData(content, content) : content
  const path = join(tempFolder(), name)
  writeFileSync(path, data)
  const { link, urn, treePath } = await publish(path, options)
  const tree = readFileSync(treePath)
  const treeName = name + treePath.slice(path.length)
  return {
    ...{ data, path, name, link, urn, tree, treePath, treeName, size: data.length },
    /** A mirror of the file and its tree. `data` and `tree` replace them; a `tree` of null leaves it out. */
    async mirror(
      { data: served = data, tree: servedTree = tree, ...behaviour } = {} as MirrorOptions & { data?; tree? },
    ) {
      const files = { [name]: served, ...(servedTree && { [treeName]: servedTree }) }
      const mirror = await mirrorOf({ files, ...behaviour })
      // A mirror that a link lists is asked in ranges from the start. One that is typed is asked for all of the file first.
      return Object.assign(mirror, { file: mirror.urlOf(name), link: `${link}&ws=${mirror.url}` })
    },
  }
}

export function newClient(options = {}) {
  const client = new Client({ listen: [LOOPBACK], ...options })
  onTestFinished(() => client.close())
  return client
}

/** Starts a download into a new folder, or into `dir`. */
export async function begin(inputs, { dir = tempFolder(), client = newClient(), ...options } = {}) {
  const notes: string[] = []
  const [target] = await client.resolve(inputs, options)
  return {
    dir,
    notes,
    client,
    download: client.download(target, { dir, onNote: (note) => notes.push(note), ...options }),
  }
}

/** What the sources supplied. A busy machine can make a request look slow and get it raced, so more may be received. */
export const supplied = ({ sources }) => sources.reduce((sum, { bytes }) => sum + bytes, 0)

/** Downloads, and checks that the file is `data` and that nothing else is left. */
export async function fetched(data: Uint8Array, inputs, options?) {
  const { download, dir, notes } = await begin(inputs, options)
  const result = await download.done
  expectFile(result.path, data)
  expect(readdirSync(dir).filter((name) => name.includes('.part'))).toEqual([])
  return {
    ...result,
    suppliedBytes: supplied(result),
    notes,
    dir,
    from: (mirror) => result.sources.find(({ source }) => source.startsWith(mirror.url)),
  }
}

/** Expects the download to fail. */
export async function refused(inputs, options?) {
  const { download, dir, notes } = await begin(inputs, options)
  const error = await download.done.then(
    () => expect.unreachable('the download succeeded'),
    (error) => error,
  )
  return { error, dir, notes, status: download.status(), files: readdirSync(dir).sort() }
}

export const expectFile = (path: string, data: Uint8Array) =>
  expect(sha256(readFileSync(path))).toBe(sha256(data))

/** Every byte of a part file is the right one, or was never written. */
export function expectNoPoison(path: string, data: Uint8Array) {
  expect(readFileSync(path).findIndex((byte, at) => byte !== 0 && byte !== data[at])).toBe(-1)
}
