const [WIDTH, LEFT, ROW, TOP] = [680, 160, 34, 44]

/** A bar for each set-up's median, with a line from its fastest run to its slowest. */
export function chart(rows) {
  const scale = (WIDTH - LEFT - 70) / Math.max(...rows.map(({ seconds }) => seconds.max))
  const x = (seconds) => (LEFT + seconds * scale).toFixed(1)
  const bars = rows.map(({ name, title, seconds: { median, min, max } }, index) => {
    const y = TOP + index * ROW
    return `<text x="${LEFT - 10}" y="${y + 16}" text-anchor="end">${title}</text>
<rect x="${LEFT}" y="${y}" width="${(median * scale).toFixed(1)}" height="22" rx="2" fill="${name === 'ours' ? '#2f80d6' : '#a9b1bb'}"/>
<path d="M${x(min)} ${y + 11}H${x(max)}" stroke="#1b1f24" stroke-width="1.5"/>
<text x="${Number(x(max)) + 8}" y="${y + 16}">${median.toFixed(1)} s</text>`
  })
  const height = TOP + rows.length * ROW + 6
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" font-family="system-ui, sans-serif" font-size="14" fill="#1b1f24" role="img">
<title>Wall time of the same suite under each set-up</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-weight="600">40 files, 200 tests, 4 configurations: median wall time and range</text>
${bars.join('\n')}
</svg>
`
}
