// Folders as plain objects, so that a copy can be compared with its original.
import { lstatSync, readdirSync, readFileSync, readlinkSync } from 'node:fs'
import { join } from 'node:path'
import { sha256 } from './data.js'

/** By name: the kind, the time in milliseconds, and a file's bit and hash or a link's target. */
export function treeOf(top: string, under = '', tree = {}) {
  for (const part of readdirSync(join(top, under))) {
    const name = under ? `${under}/${part}` : part
    const path = join(top, name)
    const stats = lstatSync(path)
    const time = Math.floor(stats.mtimeMs + 0.005)
    if (stats.isSymbolicLink()) tree[name] = `link ${time} ${readlinkSync(path)}`
    else if (stats.isFile()) tree[name] = `file ${time} ${stats.mode & 0o100} ${sha256(readFileSync(path))}`
    else if (stats.isDirectory()) {
      tree[name] = `folder ${time}`
      treeOf(top, name, tree)
    }
  }
  return tree
}
