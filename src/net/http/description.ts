// What a reply says about a mirror's file.
import type { Description } from '../source.js'
import type { Extent } from './extent.js'
import { dispositionName, validatorsOf } from './headers.js'
import { isMessage, lastSegment, namesFile } from './pages.js'
import type { Answer, Resource } from './resource.js'

/** `url` is the one that was asked for. */
export async function descriptionOf(
  { reply, position, total }: Pick<Extent, 'reply' | 'position' | 'total'>,
  url: URL,
): Promise<Description> {
  // A redirect often leads from a script to the file, and as often from the file to a store's random key.
  const led = !namesFile(url) && namesFile(reply.url) ? lastSegment(reply.url) : undefined
  return {
    size: total,
    name: dispositionName(reply.headers['content-disposition']) ?? led,
    validators: validatorsOf(reply.headers),
    isMessage: position === 0 && (await isMessage(reply, total)),
  }
}

/** `X-Thex-URI` is followed only on the mirror's own origin, and the root in it is never believed. */
export async function hintOf(answer: Answer): Promise<Resource | undefined> {
  const reference = answer.reply.headers['x-thex-uri']?.split(';')[0]?.trim()
  const { url } = answer.reply
  return reference && URL.parse(reference, url.href)?.origin === url.origin
    ? answer.refer(reference)
    : undefined
}
