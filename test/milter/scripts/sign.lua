dofile("mta.lua")
local from = { "From", "ann@example.com" }

local conn = filter("127.0.0.1", { from }, "Hello.\r\n")
assert(mt.getreply(conn) == SMFIR_CONTINUE, "our mail is accepted")
assert(mt.getheader(conn, "DKIM-Signature", 0):find("d=example.com;"), "our mail is signed")
assert(mt.eom_check(conn, MT_HDRADD, "Date"), "a missing Date is added")
assert(not mt.eom_check(conn, MT_BODYCHANGE), "a sound body is left alone")
mt.disconnect(conn)

conn = filter("127.0.0.1", { from }, "Caf\195\169\r\n")
assert(mt.eom_check(conn, MT_BODYCHANGE), "8-bit text is encoded")
assert(mt.eom_check(conn, MT_HDRADD, "Content-Transfer-Encoding"), "the encoding is declared")
mt.disconnect(conn)

conn = filter("127.0.0.1", { from, from }, "Hello.\r\n")
assert(mt.getreply(conn) == SMFIR_REPLYCODE, "two From fields are refused")
mt.disconnect(conn)

mt.echo("passed")
