// The ways in which the evidence for joining replies can fail.
import type { Member } from '../../sources/member.js'

/** The file is no longer the one that the bytes so far are of. */
export class Changed extends Error {}

/** A source has another file than the one being fetched. */
export class Differs extends Error {
  constructor(readonly members: readonly Member[]) {
    super()
  }
}

/** One of a source's validators is not what it was. Either its file has changed, or it is a farm of servers. */
export class Doubt extends Error {
  constructor(readonly member: Member) {
    super()
  }
}

/** No evidence can be had, so the file has to come in one reply. */
export class NeedsOneReply extends Error {}
