// What a download costs apart from its bytes: starting up, and memory.
import { startNginx } from '../../test/support/nginx.js'
import { CLI, launch } from '../../test/support/process.js'
import { alternate, MiB, timed, usageText } from '../measure.js'
import { started, type Row } from '../rows.js'
import { published, ROUNDS, www } from './sample.js'

export async function small(): Promise<Row> {
  const { name, get } = await published(MiB)
  const { url } = await started(startNginx({ root: www }))
  const { ours, theirs } = await alternate(4 * ROUNDS + 1, get(url + name), () =>
    timed(process.execPath, ['-e', '0']),
  )
  return {
    Work: 'Small job, 1 MiB',
    rootget: usageText(ours),
    Beside: `\`node -e 0\`: ${usageText(theirs)}`,
    Result: `${((ours.seconds - theirs.seconds) * 1000).toFixed(0)} ms more`,
  }
}

export async function memory(): Promise<Row[]> {
  const { url } = await started(startNginx({ root: www }))
  const peaks: Record<string, number[]> = { 'a file': [], 'a pipe that is read at 100 MB/s': [] }
  const reader = `let n=0,t=Date.now();(async()=>{for await(const c of process.stdin){n+=c.length;const d=t+n/1e5-Date.now();if(d>5)await new Promise(r=>setTimeout(r,d))}console.log(n)})()`
  for (const size of [512 * MiB, 5120 * MiB]) {
    const { link, name, get } = await published(size)
    const [file, pipe] = Object.values(peaks)
    file!.push((await get(url + name)()).peakMiB)
    const script = '/usr/bin/time -f "peak %M" "$0" "$1" get "$2" "$3" -q -o - | "$0" -e "$4"'
    const { stdout, stderr } = await launch('sh', [
      '-c',
      script,
      process.execPath,
      CLI,
      link,
      url + name,
      reader,
    ]).exited
    if (Number(stdout) !== size) throw new Error(`the pipe carried ${stdout} bytes\n${stderr}`)
    pipe!.push(Number(/peak (\d+)/.exec(stderr)![1]) / 1024)
  }
  return Object.entries(peaks).map(([output, [small, large]]) => ({
    Work: `Memory, into ${output}`,
    rootget: `5 GiB: ${large!.toFixed(0)} MiB`,
    Beside: `0.5 GiB: ${small!.toFixed(0)} MiB`,
    Result: `${(100 * Math.abs(large! / small! - 1)).toFixed(0)}% apart`,
  }))
}
