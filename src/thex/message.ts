// A THEX message: the description and the rows, as two DIME payloads.
import { FormatError } from '../util/errors.js'
import { itemAt } from '../util/lists.js'
import type { ByteRange } from '../util/ranges.js'
import { KiB } from '../util/units.js'
import { BREADTH_FIRST, formatDescription, parseDescription, type Description } from './description.js'
import { formatRecordHead, HEADER_BYTES, parseRecord, TypeFormat, withPadding } from './dime.js'

export const MAX_DESCRIPTION_BYTES = 16 * KiB
export const MAX_RECORDS = 4096
/** A DIME length has 32 bits. */
export const MAX_PAYLOAD_BYTES = 2 ** 32 - 4

type Read = (range: ByteRange) => Promise<Buffer>

/** Everything before the rows. The id comes from the root, so that every writer makes the same bytes. */
export function formatMessageHead(
  tree: Description & { depth: number },
  root: Uint8Array,
  payloadBytes: number,
): Buffer {
  const hex = Buffer.from(root.subarray(0, 16)).toString('hex')
  const id = `uuid:${hex.replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-')}`
  const xml = Buffer.from(formatDescription({ ...tree, id }))
  return Buffer.concat([
    formatRecordHead({
      place: 'first',
      format: TypeFormat.media,
      id: '',
      type: 'text/xml',
      dataLength: xml.length,
    }),
    withPadding(xml),
    formatRecordHead({
      place: 'last',
      format: TypeFormat.uri,
      id,
      type: BREADTH_FIRST,
      dataLength: payloadBytes,
    }),
  ])
}

/** Reads the description, and finds the pieces of the rows. Phex gives both records one type, so they go by position. */
export async function readMessage(
  read: Read,
  total: number,
): Promise<{ description: Description; rows: ByteRange[] }> {
  const payloads: ByteRange[][] = []
  let at = 0
  for (let count = 0, continued = false; payloads.length < 2 || continued; count++) {
    if (count >= MAX_RECORDS) throw new FormatError(`it has more than ${MAX_RECORDS} DIME records`)
    const record = parseRecord(await read({ start: at, end: Math.min(total, at + HEADER_BYTES) }), at)
    const data = { start: record.dataAt, end: record.dataAt + record.dataLength }
    if (data.end > total) throw new FormatError('its DIME message ends in the middle')
    if (continued) itemAt(payloads, -1).push(data)
    else payloads.push([data])
    continued = record.chunked
    at = record.end
    if (record.last && (at < total || continued || payloads.length < 2)) {
      throw new FormatError('its DIME message does not end with its last record')
    }
  }
  const [xml, rows] = [itemAt(payloads, 0), itemAt(payloads, 1)]
  if (itemAt(xml, -1).end - itemAt(xml, 0).start > MAX_DESCRIPTION_BYTES) {
    throw new FormatError(`its THEX description is longer than ${MAX_DESCRIPTION_BYTES / KiB} KiB`)
  }
  return { description: await parseDescription(Buffer.concat(await Promise.all(xml.map(read)))), rows }
}
