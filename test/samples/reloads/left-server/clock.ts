export const clock = { ticks: 0 }
