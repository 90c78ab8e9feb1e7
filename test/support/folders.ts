import * as fs from 'node:fs'
import { createServer } from 'node:http'
import { once } from 'node:events'
import { dirname, join } from 'node:path'
import { onTestFinished } from 'vitest'
import { downloadFolder, seedFolder } from '../../src/index.js'
import { sha256 } from './data.js'
import { tempFolder } from './fixtures.js'
import { newClient } from './world.js'

export function folderOf(files, dir = join(tempFolder(), 'share')) {
  fs.mkdirSync(dir, { recursive: true })
  for (const [name, data] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(dir, name)), { recursive: true })
    fs.writeFileSync(join(dir, name), data)
  }
  return dir
}

/** All that a faithful copy keeps, by path. */
export function pictureOf(dir, under = '', picture = {}) {
  for (const part of fs.readdirSync(join(dir, under))) {
    const name = join(under, part)
    const path = join(dir, name)
    if (name === 'rootget.listing') continue
    const stats = fs.lstatSync(path)
    const what = stats.isFile()
      ? `${sha256(fs.readFileSync(path))} ${stats.mode & 0o100}`
      : stats.isDirectory()
        ? 'folder'
        : `-> ${fs.readlinkSync(path)}`
    picture[`/${name}`] = `${what} ${Math.floor(stats.mtimeMs + 0.005)}`
    if (stats.isDirectory()) pictureOf(dir, name, picture)
  }
  return picture
}

/** Two nodes. Each `send` hashes the folder again, and fetches it into the same place. */
export function senderAndReceiver() {
  const [sender, receiver, out, notes] = [newClient(), newClient(), tempFolder(), []]
  const onNote = (note) => notes.push(note)
  async function send(dir, options = {}, seedOptions = {}) {
    const seeding = await seedFolder(sender, dir, { onNote, ...seedOptions })
    try {
      return await downloadFolder(receiver, seeding.link(), { dir: out, onNote, ...options }).done
    } finally {
      await seeding.stop()
    }
  }
  return { sender, receiver, out, copy: join(out, 'share'), notes, send }
}

/** A static web server. `change` may alter what it sends. */
export async function serveFolder(root, change = (path, bytes) => bytes) {
  const asked = []
  const server = createServer((request, response) => {
    const path = decodeURIComponent(request.url)
    if (!fs.statSync(join(root, path), { throwIfNoEntry: false })?.isFile())
      return response.writeHead(404).end()
    asked.push(path)
    const bytes = change(path, fs.readFileSync(join(root, path)))
    const [, from, to] = /bytes=(\d+)-(\d*)/.exec(request.headers.range ?? '') ?? []
    if (from === undefined) return response.end(bytes)
    const last = Math.min(Number(to || Infinity), bytes.length - 1)
    response.writeHead(206, {
      'content-range': `bytes ${from}-${last}/${bytes.length}`,
      'content-length': last + 1 - Number(from),
    })
    response.end(bytes.subarray(Number(from), last + 1))
  }).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  return { url: `http://127.0.0.1:${server.address().port}/`, asked }
}
