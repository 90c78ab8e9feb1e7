import { readFile } from 'node:fs/promises'
import type { ServerResponse } from 'node:http'
import { builtPath } from '../../util/package.js'

const FILES = new Map([
  ['/', ['index.html', 'text/html']],
  ['/main.js', ['main.js', 'text/javascript']],
  ['/style.css', ['style.css', 'text/css']],
  ['/icon.svg', ['icon.svg', 'image/svg+xml']],
])

// With Trusted Types and no policy, the browser itself refuses to turn any string into markup.
const POLICY = [
  "default-src 'none'",
  ...['script', 'style', 'img', 'media', 'connect'].map((kind) => `${kind}-src 'self'`),
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ')

export const isPagePath = (path: string): boolean => FILES.has(path)

/** The page's files hold no data, so they need no secret. */
export async function servePage(path: string, response: ServerResponse): Promise<void> {
  const [name, type] = FILES.get(path)!
  const body = await readFile(builtPath(`web/${name}`))
  response.setHeader('Content-Type', `${type}; charset=utf-8`).setHeader('Content-Security-Policy', POLICY)
  response.end(body)
}
