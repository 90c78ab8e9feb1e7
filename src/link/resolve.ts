// Joins what several inputs say into the files to download.
import { NotFoundError, UsageError } from '../util/errors.js'
import { isFtp } from '../util/url.js'
import { chainRootOf } from '../verify/roots.js'
import { nameOfCopy } from './copy.js'
import { mergeDrafts, toTarget, urlOfFile, type Draft } from './draft.js'
import { filePathOf, nameFromUrl, percentDecode } from './names.js'
import { probe } from './remote.js'
import type { Patterns } from './selection.js'
import type { Mirror, Target } from './target.js'
import { cleanPasted } from './text.js'
import { holdsHash, isFetched, UNCHECKED_WARNING } from './unchecked.js'
import {
  readChecksum,
  readInput,
  readTree,
  remoteFor,
  torrents,
  type HashLookup,
  type ResolveOptions,
} from './inputs.js'

export type { ResolveOptions }

/** A typed folder, like a peer, can serve any number of files. */
const fitsAnyFile = ({ root, torrent, checksums, name, trees, mirrors = [] }: Draft): boolean =>
  !root &&
  !torrent &&
  !checksums?.length &&
  !name &&
  !trees?.length &&
  mirrors.every(({ url }) => new URL(url).pathname.endsWith('/'))

/** Joins the inputs. At most one of them may list several files. */
function combine(inputs: Draft[][]): Draft[] {
  const [several, ...others] = inputs.filter((files) => files.length > 1)
  const singles = inputs.filter((files) => files.length === 1).flat()
  if (several && (others.length > 0 || !singles.every(fitsAnyFile))) {
    throw new UsageError(
      `one target lists ${several.length} files, so nothing that describes a single file can go with it`,
    )
  }
  return (several ?? [{}]).map((file) => {
    const draft = mergeDrafts([file, ...singles])
    const inFolder = (mirror: Mirror): Mirror =>
      mirror.typed ? { ...mirror, url: urlOfFile(mirror.url, draft.name) } : mirror
    return { ...draft, mirrors: draft.mirrors.map(inFolder) }
  })
}

/** Asks a lone URL whether it is a Metalink, or has one. `trusting` is false if the user gave a hash. */
async function probeMirror(
  file: Draft,
  mirror: Mirror,
  options: ResolveOptions,
  trusting: boolean,
): Promise<{ files: Draft[]; finalUrl?: string }> {
  const {
    metalink,
    hints = {},
    finalUrl,
  } = await probe(mirror, await remoteFor(mirror.url, options), options.range !== undefined)
  // Beside the user's hash, a server's own would only let it vouch for its own bytes.
  const accepted = (draft: Draft): Draft =>
    trusting
      ? draft
      : { ...draft, root: undefined, size: undefined, checksums: [], gitBlob: undefined, pieces: undefined }
  if (metalink) return { files: combine([metalink.map(accepted), [{ ...file, mirrors: [] }]]) }
  const vouches = trusting && (hints.root ?? hints.pieces ?? hints.gitBlob ?? hints.checksums?.[0])
  const notes = vouches ? [`checking against hashes that ${new URL(mirror.url).host} itself gave`] : []
  return { files: [mergeDrafts([file, accepted(hints), { notes }])], finalUrl }
}

/** A file that has a hash of its own need not be in a list that is given for many. */
function lookUpAll(lookups: readonly HashLookup[], paths: () => string[], hasOwn: boolean): Draft[] {
  return lookups.map((lookUp) => {
    try {
      return lookUp(paths())
    } catch (error) {
      const absence = error instanceof UsageError && error.cause instanceof NotFoundError && error.cause
      if (!hasOwn || !absence) throw error
      return { notes: [absence.message] }
    }
  })
}

const pathOf = (url: string): string => percentDecode(filePathOf(new URL(url)))

/** A repository's files were chosen as it was listed, since what is wrong with the others does not matter. */
async function selected(files: Draft[], patterns: Patterns): Promise<Draft[]> {
  if (files.some(({ listedIn }) => listedIn)) return files
  const { Selection } = await import('./selection.js')
  return new Selection(patterns).pick(
    files,
    ({ name, mirrors }) => name ?? nameFromUrl(mirrors?.[0]?.url ?? '') ?? '',
  )
}

/**
 * Turns links, URNs, URLs, Metalinks and `hf://` addresses into what to download. All inputs describe one file, so
 * there is one Target, unless a Metalink, a link or a repository lists several.
 */
export async function resolveTargets(
  inputs: readonly string[],
  options: ResolveOptions = {},
): Promise<Target[]> {
  if (inputs.length === 0 && !options.checksums?.length)
    throw new UsageError('nothing to download: give a link, a URL or a Metalink')
  const trees = options.trees?.map((tree) => readTree(tree, options))
  const [described, hashes] = await Promise.all([
    Promise.all(inputs.map((input) => readInput(input, options))),
    Promise.all((options.checksums ?? []).map((option) => readChecksum(option, options))),
  ])
  const given = hashes.filter((hash) => typeof hash !== 'function')
  const lookups = hashes.filter((hash) => typeof hash === 'function')
  let files = combine([
    ...described,
    ...given.map((hash) => [hash]),
    [{ trees, peers: options.peers?.map(cleanPasted) }],
  ])
  const isVouchedFor =
    options.checksums?.some((option) => !isFetched(option)) ||
    inputs.some((input, index) => !isFetched(input) && described[index]?.every(holdsHash))
  const notes = options.access?.checkCertificate === false && !isVouchedFor ? [UNCHECKED_WARNING] : []
  let finalUrl: string | undefined

  const [file = {}] = files
  const [mirror, ...otherMirrors] = file.mirrors ?? []
  const isLoneUrl =
    files.length === 1 &&
    !file.root &&
    !file.torrent &&
    !file.name &&
    otherMirrors.length === 0 &&
    mirror?.typed
  // That request is for the whole file, and each member of a fleet would cost the origin what its socket holds.
  const isForFleet = options.isKeyed && file.checksums?.some(({ algorithm }) => algorithm === 'sha-256')
  const mayAsk = options.http && options.followMetalink !== false && !isForFleet
  if (isLoneUrl && mayAsk && !isFtp(mirror.url) && !nameOfCopy(mirror.url, options)) {
    const trusting = hashes.length === 0 && !file.checksums?.length
    ;({ files, finalUrl } = await probeMirror(file, mirror, options, trusting))
  }

  if (options.selection && !file.torrent) files = await selected(files, options.selection)
  for (const [index, each] of options.followTorrent ? files.entries() : []) {
    const [listed] = each.torrentUrls ?? []
    if (listed)
      files[index] = await (await torrents()).withListedTorrent(each, await remoteFor(listed.url, options))
  }
  const reader = files.some(({ torrent }) => torrent) ? await torrents() : undefined
  if (!reader && options.btPeers?.length) throw new UsageError('--bt-peer needs a torrent, or its magnet')

  return files.map((file) => {
    const urls = (): string[] => [...(file.mirrors ?? []).map(({ url }) => url), finalUrl ?? []].flat()
    const paths = (): string[] => [file.name ?? [], urls().map(pathOf), options.output ?? []].flat()
    const target = toTarget(file, ...lookUpAll(lookups, paths, given.length > 0), { notes })
    if (target.trees.length > 0 && !target.root && !chainRootOf(target.checksums)) {
      throw new UsageError(
        'a tree proves nothing without its root: give the link, the URN or a SHA-256 checksum too',
      )
    }
    const checked = hashes.length > 0 && target.checksums.length > 1 ? { ...target, checkAll: true } : target
    const selection = file.name ? undefined : options.selection
    return target.torrent && reader
      ? reader.completed(checked, target.torrent, { ...options, selection })
      : checked
  })
}
