-- For wrk. Sends the requests in a file in turn, and counts every status: wrk alone takes a redirect for a success.
-- Arguments: the file, and the line to start at. A line holds a path and headers, separated by tabs.
local requests, position, threads = {}, 0, {}
statuses = {}

function setup(thread)
  table.insert(threads, thread)
end

function init(args)
  local common = " HTTP/1.1\r\nHost: " .. wrk.headers["Host"] .. "\r\nUser-Agent: wrk\r\nAccept: */*"
  for line in io.lines(args[1]) do
    local path, headers = line:match("^([^\t]+)(.*)$")
    requests[#requests + 1] = "GET " .. path .. common .. headers:gsub("\t", "\r\n") .. "\r\n\r\n"
  end
  position = tonumber(args[2])
end

function request()
  position = position % #requests + 1
  return requests[position]
end

function response(status)
  statuses[status] = (statuses[status] or 0) + 1
end

function done(summary, latency)
  local counts, errors = {}, summary.errors
  for status, count in pairs(threads[1]:get("statuses")) do
    table.insert(counts, string.format('"%d":%d', status, count))
  end
  print(string.format(
    '{"requests":%d,"seconds":%f,"p99":%f,"errors":%d,"timeouts":%d,"statuses":{%s}}',
    summary.requests, summary.duration / 1e6, latency:percentile(99) / 1e3,
    errors.connect + errors.read + errors.write, errors.timeout, table.concat(counts, ",")
  ))
end
