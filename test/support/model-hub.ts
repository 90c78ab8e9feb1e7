// A small stand-in for Hugging Face's hub and its CDN, on loopback. It holds one repository, with any number of commits.
import { hash } from 'node:crypto'
import { once } from 'node:events'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { onTestFinished, vi } from 'vitest'
import { sha256 } from './data.js'
import { tempFolder } from './fixtures.js'

export type Files = Record<string, Buffer>

export const gitHash = (bytes: Buffer) =>
  hash('sha1', Buffer.concat([Buffer.from(`blob ${bytes.length}\0`), bytes]))
const isLarge = (path: string) => /\.(bin|safetensors)$/.test(path)

/** The files under a folder, but for rootget's record. */
export function filesIn(dir: string): Record<string, string> {
  const paths = (readdirSync(dir, { recursive: true }) as string[]).filter(
    (path) => path !== '.rootget-files' && statSync(join(dir, path)).isFile(),
  )
  return digestsOf(Object.fromEntries(paths.map((path) => [path, readFileSync(join(dir, path))])))
}

export const digestsOf = (files: Files): Record<string, string> =>
  Object.fromEntries(Object.entries(files).map(([path, bytes]) => [path, sha256(bytes)]))

interface Behaviour {
  type?: string
  /** Only this token is let in. */
  token?: string
  /** Anyone may list it, with the hashes of large files masked. */
  gated?: boolean
  pageSize?: number
  /** Where its links to the next page point. */
  linksTo?: string
  /** Requests in each second. */
  quota?: number
  /** Requests that one signed address is good for. */
  signedUses?: number
  /** A reply with a whole file falls silent after this many bytes, so that the rest is asked for in ranges. */
  stallsAfter?: number
  /** Changes a listing's entries. */
  relist?: (entries: object[]) => unknown
  /** Changes the bytes that are served. */
  serve?: (bytes: Buffer, path: string) => Buffer
  /** Sees each request first, and returns true if it has answered. */
  intercept?: (request: IncomingMessage, response: ServerResponse, at: 'hub' | 'cdn') => boolean | void
}

/** Also points this process's variables, which its children inherit, at the hub and at an empty home. */
export async function startModelHub(files: Files, behaviour: Behaviour = {}) {
  const commits = new Map<string, Files>()
  const refs = new Map<string, string>()
  const signed: { bytes: Buffer; uses: number }[] = []
  const requests: { at: string; url: string; range?: string; authorization?: string; status?: number }[] = []
  let window = { endsAt: 0, used: 0 }

  function commit(next: Files, ref = 'main'): string {
    const id = hash('sha1', JSON.stringify(digestsOf(next)))
    commits.set(id, next)
    refs.set(ref, id)
    return id
  }

  function send(request: IncomingMessage, response: ServerResponse, bytes: Buffer, etag: string): void {
    const [, first, last] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? '') ?? []
    const end = Math.min(bytes.length, last ? Number(last) + 1 : Infinity)
    response.setHeader('ETag', `"${etag}"`)
    if (behaviour.stallsAfter && !last && !Number(first)) {
      response.setHeader('Content-Length', bytes.length)
      return void response.write(bytes.subarray(0, behaviour.stallsAfter))
    }
    if (first === undefined) return void response.end(bytes)
    if (Number(first) >= end)
      return void response.writeHead(416, { 'Content-Range': `bytes */${bytes.length}` }).end()
    response.statusCode = 206
    response.setHeader('Content-Range', `bytes ${first}-${end - 1}/${bytes.length}`)
    response.end(bytes.subarray(Number(first), end))
  }

  function list(url: URL, response: ServerResponse, held: Files, folder: string, isMasked: boolean): void {
    const prefix = folder && `${folder}/`
    const all = Object.entries(held)
      .filter(([path]) => path.startsWith(prefix))
      .filter(([path]) => url.searchParams.has('recursive') || !path.slice(prefix.length).includes('/'))
      .map(([path, bytes]) => {
        const entry = { type: 'file', path, size: bytes.length, oid: gitHash(bytes) }
        const lfs = { oid: isMasked ? '*'.repeat(64) : sha256(bytes), size: bytes.length }
        return isLarge(path) ? { ...entry, oid: gitHash(Buffer.from('a pointer')), lfs } : entry
      })
    const from = Number(url.searchParams.get('cursor'))
    const to = from + (behaviour.pageSize ?? 1000)
    url.searchParams.set('cursor', String(to))
    if (to < all.length)
      response.setHeader('Link', `<${behaviour.linksTo ?? endpoint}${url.pathname}${url.search}>; rel="next"`)
    const page = [{ type: 'directory', path: 'folder', size: 0 }, ...all.slice(from, to)]
    response.end(JSON.stringify(behaviour.relist?.(page) ?? page))
  }

  function answerHub(request: IncomingMessage, response: ServerResponse): void {
    const { type = 'models', token, gated, quota = Infinity } = behaviour
    const refuse = (status: number, code: string, message = 'No.') =>
      void response
        .writeHead(status, { 'X-Error-Message': message, ...(code && { 'X-Error-Code': code }) })
        .end()
    if (Date.now() >= window.endsAt) window = { endsAt: Date.now() + 1000, used: 0 }
    if (++window.used > quota) return void response.writeHead(429, { RateLimit: '"api";r=0;t=1' }).end()

    const url = new URL(endpoint + request.url)
    const own = type === 'models' ? '' : `/${type}`
    const route = new RegExp(
      `^(?:/api/${type}|${own})/acme/([^/]+)/(revision|tree|resolve|cached)/([^/]+)/?(.*)$`,
    )
    const [, name, verb, revision, path] = route.exec(url.pathname)?.map(decodeURIComponent) ?? []
    if (name === 'former')
      return void response.writeHead(307, { Location: request.url.replace('former', 'tiny') }).end()
    const { authorization } = request.headers
    const isAllowed = !token || authorization === `Bearer ${token}`
    if (!isAllowed && !gated) return refuse(401, '', `Invalid credentials: ${authorization}`)
    if (name !== 'tiny') return authorization ? refuse(404, 'RepoNotFound') : refuse(401, '')
    const id = refs.get(revision) ?? revision
    const held = commits.get(id)
    if (!held) return refuse(404, 'RevisionNotFound')
    if (verb === 'revision') return void response.end(JSON.stringify({ id: 'acme/tiny', sha: id }))
    if (verb === 'tree') {
      const isFolder = path === '' || Object.keys(held).some((each) => each.startsWith(`${path}/`))
      return isFolder ? list(url, response, held, path, !isAllowed) : refuse(404, 'EntryNotFound')
    }

    if (!isAllowed) return refuse(authorization ? 403 : 401, 'GatedRepo')
    if (!held[path]) return refuse(404, 'EntryNotFound')
    const bytes = behaviour.serve?.(held[path], path) ?? held[path]
    response.setHeader('X-Repo-Commit', id)
    if (isLarge(path)) {
      const Location = `${cdn}/${signed.push({ bytes, uses: 0 }) - 1}?Signature=x`
      response
        .writeHead(302, {
          Location,
          'X-Linked-ETag': `"${sha256(held[path])}"`,
          'X-Linked-Size': held[path].length,
        })
        .end()
    } else if (verb === 'cached' || token) send(request, response, bytes, gitHash(held[path]))
    else {
      const Location = request.url.replace('/resolve/', '/cached/')
      response.writeHead(307, { Location, 'X-Linked-ETag': `"${gitHash(held[path])}"` }).end()
    }
  }

  function answerCdn(request: IncomingMessage, response: ServerResponse): void {
    const file = signed[parseInt(request.url.slice(1))]
    if (!file || ++file.uses > (behaviour.signedUses ?? Infinity)) response.writeHead(403).end()
    else send(request, response, file.bytes, 'e'.repeat(64))
  }

  async function listen(at: 'hub' | 'cdn', answer: typeof answerHub): Promise<string> {
    const server = createServer((request, response) => {
      const { range, authorization } = request.headers
      const line: (typeof requests)[number] = { at, url: request.url, range, authorization }
      requests.push(line)
      if (!behaviour.intercept?.(request, response, at)) answer(request, response)
      line.status = response.statusCode
    })
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void server.close().closeAllConnections())
    return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  }

  const endpoint = await listen('hub', answerHub)
  const cdn = await listen('cdn', answerCdn)
  const home = useModelHub(endpoint)
  const resolved = () =>
    requests
      .filter(({ url, status }) => url.includes('/resolve/') && status < 400)
      .map(({ url }) => decodeURIComponent(url.split('/resolve/')[1].replace(/^[^/]+\//, '')))
  return { endpoint, home, behaviour, requests, resolved, commit, first: commit(files) }
}

/** Returns the hub's home folder, which is empty. */
export function useModelHub(endpoint: string): string {
  const home = tempFolder()
  for (const name of Object.keys(process.env))
    if (/^(HF|HUGGING_?FACE)_/.test(name)) vi.stubEnv(name, undefined)
  vi.stubEnv('HF_ENDPOINT', endpoint)
  vi.stubEnv('HF_HOME', home)
  onTestFinished(() => void vi.unstubAllEnvs())
  return home
}
