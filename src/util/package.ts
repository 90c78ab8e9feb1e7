import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

/** The way from a built file to package.json, where the build knows it. Node takes milliseconds to find it. */
declare const MANIFEST: string | undefined

const manifest =
  typeof MANIFEST === 'string'
    ? join(import.meta.dirname, MANIFEST)
    : createRequire(import.meta.url).resolve('rootget/package.json')

export const VERSION = (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version

/** The path of a built file (a worker, a kernel, the page), wherever the caller was loaded from. */
export const builtPath = (name: string): string => join(dirname(manifest), 'dist', name)
