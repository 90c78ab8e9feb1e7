import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

const load = createRequire(import.meta.url)
const manifest = load.resolve('rootget/package.json')

export const VERSION = (load(manifest) as { version: string }).version

/** The path of a built file (a worker, a kernel, the page), wherever the caller was loaded from. */
export const builtPath = (name: string): string => join(dirname(manifest), 'dist', name)
