%% The Erlang side of the actor cases; libcluster.c does the same work. Messages go between plain
%% processes, and only the restart involves OTP. Each line of input asks for one turn, and each line
%% of output is a sample in nanoseconds.
-module(rival).
-behaviour(supervisor).
-export([main/1, init/1, start_victim/1]).

main([Case | Arguments]) ->
    logger:set_primary_config(level, none),
    [Samples | Sizes] = [list_to_integer(Argument) || Argument <- Arguments],
    serve(prepare(Case, Sizes), Samples).

serve(Sample, Samples) ->
    case io:get_line("") of
        eof ->
            halt();
        _ ->
            [_WarmUp | Times] = [Sample() || _ <- lists:seq(0, Samples)],
            io:put_chars([[float_to_list(Time), $\n] || Time <- Times]),
            serve(Sample, Samples)
    end.

%% Returns a function that takes one sample.
prepare("ring", [Size, Hops]) ->
    Link = fun(_, Next) -> spawn_link(fun() -> relay(Next) end) end,
    First = lists:foldl(Link, self(), lists:seq(2, Size)),
    fun() -> time(fun() -> laps(First, Size, 0, Hops) end) / (Hops div Size) end;
prepare("restart", [Restarts]) ->
    fun() ->
        {ok, Supervisor} = supervisor:start_link(?MODULE, {self(), Restarts}),
        Victim = await_victim(),
        Time = time(fun() -> crash(Victim, Restarts) end),
        ok = gen_server:stop(Supervisor),
        Time / Restarts
    end.

time(Work) ->
    Start = erlang:monotonic_time(nanosecond),
    Work(),
    erlang:monotonic_time(nanosecond) - Start.

relay(Next) ->
    receive
        Count ->
            Next ! Count + 1,
            relay(Next)
    end.

laps(_, _, Hops, Hops) ->
    ok;
laps(First, Size, Count, Hops) ->
    First ! Count + 1,
    Expected = Count + Size,
    Expected = receive Answer -> Answer end,
    laps(First, Size, Expected, Hops).

init({Driver, Restarts}) ->
    Child = #{id => victim, start => {?MODULE, start_victim, [Driver]}},
    {ok, {#{intensity => Restarts, period => 60}, [Child]}}.

start_victim(Driver) ->
    {ok, spawn_link(fun() -> Driver ! {up, self()}, receive crash -> exit(crashed) end end)}.

await_victim() ->
    receive
        {up, Victim} -> Victim
    end.

crash(_, 0) ->
    ok;
crash(Victim, Restarts) ->
    Victim ! crash,
    Next = await_victim(),
    true = Next =/= Victim,
    crash(Next, Restarts - 1).
