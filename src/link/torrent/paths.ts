// A torrent's files cannot be skipped as a Metalink's are, since pieces span them. So their names are mended.
import type { Metainfo } from '../../torrent/types.js'
import { itemAt, zip } from '../../util/lists.js'
import { foldCase } from '../../util/paths.js'
import { MAX_NAME_BYTES, safeFileName, safeRelativePath, shortenName } from '../names.js'

/** For a dot and the number of a renamed file. */
const NUMBER_BYTES = 8

const flattened = (text: string): string => text.replace(/[/\\\ufffd]/g, '_')

/** The torrent's own name as one component of a path. Nothing for one such as `..`. */
export const safeName = (text: string): string | undefined =>
  safeRelativePath(flattened(text)) ?? safeFileName(flattened(text))

/** Below the top, `a:` names no drive. */
const safePart = (text: string): string | undefined =>
  safeRelativePath(`_/${flattened(text)}`)?.slice(2) ?? safeFileName(flattened(text))

/** A path under the folder `name`. Parts that could lead elsewhere are left out. */
export const safePath = (name: string, parts: readonly string[]): string =>
  `${name}/${parts.flatMap((part) => safePart(part) ?? []).join('/') || '_'}`

export const folderOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf('/')))

export function foldersOf(paths: readonly string[]): Set<string> {
  const folders = new Set<string>()
  for (const path of paths)
    for (let folder = folderOf(path); folder && !folders.has(folder); folder = folderOf(folder))
      folders.add(folder)
  return folders
}

/**
 * Gives a number, as in `a.1.txt`, to each file whose path is a folder's or an earlier file's. Paths are the same if
 * `keyOf` makes them so.
 */
export function withoutClashes(paths: readonly string[], keyOf = (path: string): string => path): string[] {
  const keys = paths.map(keyOf)
  const taken = foldersOf(keys)
  const wanted = new Set(keys)
  const lastNumbers = new Map<string, number>()
  return zip(paths, keys).map(([path, key]) => {
    if (!taken.has(key)) {
      taken.add(key)
      return path
    }
    const folder = folderOf(path)
    const name = shortenName(path.slice(folder.length + 1), MAX_NAME_BYTES - NUMBER_BYTES)
    const dot = name.lastIndexOf('.') > 0 ? name.lastIndexOf('.') : name.length
    const stem = keyOf(`${folder}/${name}`)
    for (let number = (lastNumbers.get(stem) ?? 0) + 1; ; number++) {
      const renamed = `${folder}/${name.slice(0, dot)}.${number}${name.slice(dot)}`
      if (taken.has(keyOf(renamed)) || wanted.has(keyOf(renamed))) continue
      lastNumbers.set(stem, number)
      taken.add(keyOf(renamed))
      return renamed
    }
  })
}

/** The same torrent for a file system that takes `A` and `a` for one name. */
export function withoutCaseClashes(metainfo: Metainfo): Metainfo {
  const paths = withoutClashes(
    metainfo.files.map(({ path }) => path),
    foldCase,
  )
  const files = metainfo.files.map((file, index) => ({ ...file, path: itemAt(paths, index) }))
  const moved = new Map(metainfo.files.map(({ path }, index) => [path, itemAt(paths, index)]))
  return {
    ...metainfo,
    files: files.map((file) =>
      file.linkTo ? { ...file, linkTo: moved.get(file.linkTo) ?? file.linkTo } : file,
    ),
  }
}
