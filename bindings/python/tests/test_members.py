"""Python members under a real clusterd."""

import asyncio
import base64
import ctypes
import json
import os
import signal

from support import ECHO, EXAMPLES, FOUND_BY, LARGE, PLUGIN, Case, segments

import libcluster
from harness import wait_until
from libcluster import postcard
from libcluster.postcard import f32, f64, i8, i64, u8, u16, u64


class Members(Case):
    def form(self, plugin, host=None, **more):
        self.start_daemon()
        self.create(
            "work", quiesce_timeout="30s", channels=[{"host": "host", "guest": "plugin"}],
            members={"host": host or {"principal": {"uid": os.geteuid()}, "caps": ["revoke"]},
                     "plugin": {"exec": plugin, "env": FOUND_BY, **more}})

    def join(self, role="host", **options):
        return self.loop.join("work", role, runtime_dir=self.folder / "run", **options)

    def revoke(self):
        """Starts an operator's revoke, and returns a function that awaits and checks it."""
        def assert_proven():
            outcome = json.loads(process.communicate()[0])
            self.assertEqual((outcome["proven"], outcome["killed"]), (True, []))

        process = self.start_piped("clusterctl", "revoke", "--json", "work")
        return assert_proven

    def test_a_role_outlives_a_restart_and_ends_with_a_revoke(self):
        self.form(PLUGIN)
        member = self.join()
        self.assertEqual((member.cluster, member.role, member.generation), ("work", "host", 1))
        plugin = member.peer("plugin")
        self.assertIs(member.peer("plugin"), plugin)
        self.assertRaisesRegex(FileNotFoundError, "no channel", member.peer, "absent")

        self.assertRaises(libcluster.DisconnectedError, plugin.call, "die")
        with plugin.prepare("echo") as call:
            call.send(bytes(LARGE))
            call.wait()
            part = call.view()[:]
        self.await_member("work", "plugin", lambda seen: seen["restarts"] == 1)

        assert_proven = self.revoke()
        self.assertIs(self.loop.serve(), False)
        self.assertFalse(member.active)
        self.assertRaises(libcluster.RevokedError, plugin.call, "echo")
        self.assertEqual(part[-1], 0)
        self.assertNotEqual(segments(), [])
        del part
        assert_proven()
        self.assertEqual(segments(), [])

    def test_a_restart_and_a_revoke_reach_asyncio(self):
        async def main():
            plugin = self.join().peer("plugin")
            with self.assertRaises(libcluster.DisconnectedError):
                await plugin.call_async("die")
            sleeper = asyncio.create_task(plugin.call_async("sleep"))
            while b"sleeping" not in await plugin.call_async("notes"):
                pass
            assert_proven = self.revoke()
            with self.assertRaises(libcluster.RevokedError):
                await sleeper
            await self.loop.serve_async()
            await asyncio.to_thread(assert_proven)

        self.form([*PLUGIN, "--asyncio"])
        asyncio.run(main())

    def test_a_python_member_serves_a_c_member_across_its_own_restart(self):
        self.form(PLUGIN)
        host = self.start_piped("clusterctl", "join", "work", "host", "--", EXAMPLES / "echo-host")

        def await_counts(condition):
            for line in host.stdout:
                counts = {key: int(n) for key, n in (word.split("=") for word in line.split())}
                if condition(counts):
                    return counts

        await_counts(lambda counts: counts["calls"])
        os.kill(self.await_member("work", "plugin", bool)["pid"], signal.SIGKILL)
        before = await_counts(lambda counts: counts["failed"])["calls"]
        self.assertEqual(await_counts(lambda counts: counts["calls"] > before)["wrong"], 0)
        self.revoke()()
        self.assertEqual(host.wait(), 0)

    def test_a_member_revokes_a_channel_a_role_or_its_cluster(self):
        roles = ["one", "two", "three"]
        self.start_daemon()
        self.create(
            "work", quiesce_timeout="30s",
            channels=[{"host": "host", "guest": role} for role in roles],
            members={"host": {"principal": {"uid": os.geteuid()}, "caps": ["revoke"]},
                     **{role: {"exec": ECHO, "required": False} for role in roles}})
        member = self.join()
        for role, revoke in zip(roles, [lambda: member.revoke_channel("host", "one"),
                                        lambda: member.revoke_role("two"),
                                        lambda: member.revoke(reason="all done")]):
            self.assertEqual(member.peer(role).call(1, b"before"), b"before")
            revoke()
            self.assertRaises(libcluster.RevokedError, member.peer(role).call, 1)
        self.loop.close()
        wait_until(lambda: "all done" in self.ctl("events").stdout)

    def test_leaving_frees_the_role_and_joining_can_be_refused(self):
        self.assertRaises(ConnectionRefusedError, self.join)
        self.form(ECHO)
        with self.join():
            self.assertRaisesRegex(OSError, "host", self.join)
            self.assertRaises(PermissionError, self.join, "plugin")
        self.await_member("work", "host", lambda seen: seen["state"] != "joined")
        self.assertRaisesRegex(OSError, "generation", self.join, generation=7)
        self.assertEqual(self.join().peer("plugin").call(1, b"back"), b"back")

    def test_attaching_in_a_cluster_gives_a_membership_that_the_loop_owns(self):
        self.form(PLUGIN)
        plugin = self.join().peer("plugin")
        self.assertRaisesRegex(libcluster.RemoteError, "RuntimeError",
                               plugin.call, "evaluate", b"member.close()")
        self.assertEqual(plugin.call("evaluate", b"member.peer('host').name.encode()"), b"host")

    def test_a_key_admits_a_member(self):
        public, secret = ctypes.create_string_buffer(32), ctypes.create_string_buffer(64)
        ctypes.CDLL("libcluster.so.1").crypto_sign_keypair(public, secret)  # from its libsodium
        key = base64.b64encode(b"Ed" + bytes(8) + public.raw).decode()
        self.form(ECHO, host={"principal": {"key": key}})
        self.assertRaises(PermissionError, self.join)
        self.assertTrue(self.join(secret_key=secret.raw, timeout=None).active)

    def test_clusterctl_and_postcard_agree(self):
        self.form(PLUGIN)
        plugin = self.join().peer("plugin")
        plugin.wait()
        kinds = tuple[bool, u8, i8, u16, i64, u64, f32, f64, str, bytes]
        values = (True, 200, -100, 65535, -2**63, 2**64 - 1, 1.5, -0.1, "tëxt", b"\0\xff")
        output = self.ctl("call", "work", "plugin", "echo", "bool:true", "u8:200", "i8:-100",
                          "u16:65535", f"i64:{-2**63}", f"u64:{2**64 - 1}", "f32:1.5", "f64:-0.1",
                          "string:tëxt", "bytes:00ff").stdout
        encoded = bytes.fromhex(output.removeprefix("raw:"))
        self.assertEqual(postcard.encode(kinds, values), encoded)
        self.assertEqual(postcard.decode(kinds, encoded), values)
