import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'

const require = createRequire(import.meta.url)
const manifest = require.resolve('rootget/package.json')

export const VERSION = (require(manifest) as { version: string }).version

/** The path of a built file (a worker, a kernel, the page), wherever the caller was loaded from. */
export const builtPath = (name: string): string => join(dirname(manifest), 'dist', name)
