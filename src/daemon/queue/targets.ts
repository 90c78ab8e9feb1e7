// What a download's record says to fetch.
import { strongest } from '../../download/trust/whole-check.js'
import { isFolderLink } from '../../link/catalog-prefix.js'
import { mergeDrafts, toTarget } from '../../link/draft.js'
import { folderTarget } from '../../link/folder-link.js'
import { parseHubName } from '../../link/huggingface/name.js'
import { MODEL_HUB_ADDRESS } from '../../link/plain.js'
import { resolveTargets, type ResolveOptions } from '../../link/resolve.js'
import { Selection } from '../../link/selection.js'
import type { Target } from '../../link/target.js'
import { cleanPasted } from '../../link/text.js'
import { trackersBut } from '../../link/torrent-target.js'
import { holdsHash, UNCHECKED_WARNING } from '../../link/unchecked.js'
import type { Access } from '../../net/access.js'
import { chooseTargets, resolveOptions } from '../../options/engine.js'
import { folderOptions } from '../../options/folders.js'
import { settingsOf } from '../../options/texts.js'
import type { Torrent } from '../../torrent/types.js'
import { first } from '../../util/lists.js'
import { withKept, withMagnet } from '../torrents/targets.js'
import { loadTarget, type JobRecord } from './record.js'
import { isWebUrl } from './uris.js'

type Online = Pick<ResolveOptions, 'http' | 'ftp' | 'signal' | 'checksumLists' | 'isKeyed'> &
  Pick<Access, 'onLogin'>
type Asked = Pick<JobRecord, 'uris' | 'options' | 'target'>

const isMagnet = (uri: string): boolean => /^magnet:/i.test(cleanPasted(uri))

/** All that the addresses list. Without `online`, what would have to be fetched is left for later. */
async function listedBy({ uris, options, target: stored }: Asked, online?: Online): Promise<Target[]> {
  if (uris.some(isFolderLink)) {
    // It throws for an option that is for one file.
    folderOptions(settingsOf(options))
    return [folderTarget(uris)]
  }
  const settings = resolveOptions(settingsOf(options))
  const isAtHand = (input: string): boolean => online !== undefined || !isWebUrl(input)
  const checksums = settings.checksums?.filter(isAtHand)
  const trees = settings.trees?.filter(isAtHand)
  const followMetalink = online && !stored ? settings.followMetalink : false
  const output = stored?.name ?? settings.output
  const typed = await resolveTargets(uris, {
    ...settings,
    selection: online && !stored ? settings.selection : undefined,
    ...online,
    access: { ...settings.access, onLogin: online?.onLogin },
    checksums,
    trees,
    followMetalink,
    ...(!online && settings.followTorrent && !uris.some(isMagnet) && { followTorrent: false, btPeers: [] }),
    output,
    localFiles: false,
  })
  return stored ? [joined(loadTarget(stored), first(typed))] : typed
}

/** Callers may have changed the addresses and options since. Mirrors from the Metalink keep what it said of them. */
function joined(stored: Target, typed: Target): Target {
  const listed = new Map(stored.mirrors.map((mirror) => [mirror.url, mirror]))
  return {
    ...stored,
    root: stored.root ?? typed.root,
    checksums: mergeDrafts([{ checksums: [...stored.checksums, ...typed.checksums] }]).checksums,
    checkAll: typed.checksums.length > 0,
    mirrors: typed.mirrors.map((mirror) => listed.get(mirror.url) ?? mirror),
    trees: [...stored.trees, ...typed.trees],
    peers: [...new Set([...stored.peers, ...typed.peers])],
    notes: typed.notes.filter((note) => note !== UNCHECKED_WARNING || !holdsHash(stored)),
  }
}

/** The files to fetch: one, unless an address leads to a Metalink or a repository, or a link lists several. */
export async function targetsOf(asked: Asked, online: Online, kept?: Torrent): Promise<Target[]> {
  const settings = settingsOf(asked.options)
  const own = kept && { ...kept, trackers: trackersBut(kept, settings.btExcludeTracker) }
  const listed = await listedBy(kept ? { ...asked, uris: withMagnet(asked.uris, kept) } : asked, online)
  return chooseTargets(own ? listed.map((target) => withKept(target, own)) : listed, settings)
}

/** Throws for what can be seen to be wrong without the network. Returns what is known of the (first) file. */
export async function previewOf(asked: Asked): Promise<Target> {
  const settings = settingsOf(asked.options)
  // Both throw for what is malformed.
  new Selection(settings)
  const repositories = asked.uris.map(cleanPasted).filter((uri) => MODEL_HUB_ADDRESS.test(uri))
  if (repositories.map(parseHubName).length > 0) return toTarget()
  const targets = await listedBy(asked)
  const target = first(targets)
  const mayBeMetalink = !asked.target && !target.root && settings.followMetalink !== false
  const mayBeSet = mayBeMetalink || settings.followTorrent
  return first(chooseTargets(targets, mayBeSet ? { ...settings, selectFile: undefined } : settings))
}

/** Options that keep a retry of a Metalink's file verified, even one that comes after it has left the list. */
export function trustOptions({ root, pieces, checksums }: Target): Record<string, string> {
  const best = strongest(checksums)
  if (best) return { checksum: `${best.algorithm}=${best.hex}` }
  return pieces && !root ? { 'require-tree': 'true' } : {}
}
