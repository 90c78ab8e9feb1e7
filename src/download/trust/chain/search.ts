// When a SHA-256 is worth a search for its chain, and how long that search may hold a download up.
import type { Target } from '../../../link/target.js'
import { chainRootOf } from '../../../verify/roots.js'
import type { Root } from '../../../verify/types.js'
import type { Member } from '../../sources/member.js'
import type { DownloadOptions } from '../../types.js'
import { SMALL_BYTES } from '../small.js'

/** The root that a target's SHA-256 stands for, if it has no other, and a chain or a peer could be of use. */
export function impliedRoot(
  target: Target,
  { requireTree }: Pick<DownloadOptions, 'requireTree'>,
): Root | undefined {
  const { checksums, pieces, size = Infinity, mirrors, peers, trees } = target
  const isCalledFor = mirrors.length === 0 || peers.length + trees.length > 0 || (requireTree && !pieces)
  return isCalledFor || (!pieces && size > SMALL_BYTES) ? chainRootOf(checksums) : undefined
}

/** Most mirrors have no chain, so one is asked only once it has shown a file that is worth the request. */
export function mayHaveChain({ source, description }: Member): boolean {
  return (
    source.state.live === true || (description !== undefined && (description.size ?? Infinity) > SMALL_BYTES)
  )
}
