-- The cues of a Graz run, for any number of classes, for OpenViBE's Lua Stimulator.
-- It has the stimulations and the timing of OpenViBE's own two-class example.

local EXPERIMENT_START, EXPERIMENT_STOP, END_OF_SESSION = 32769, 32770, 1010
local BASELINE_START, BASELINE_STOP, BEEP = 32775, 32776, 33282
local START_OF_TRIAL, CROSS, FEEDBACK, END_OF_TRIAL = 768, 786, 781, 800
local MARGIN = 5 -- seconds before and after the baseline, and at the end

local trials, seconds

local function number_setting(box, position)
    local text = box:get_setting(position)
    local value = tonumber(text)
    assert(value and value >= 0, "bcimod: a setting holds '" .. text .. "', not a number from 0 up")
    return value
end

-- "769, 770, 774+771" is three classes. The last is cued by two stimulations at once.
local function parse_cues(text)
    local cues = {}
    for entry in text:gmatch("[^,]+") do
        local codes = {}
        for code in entry:gmatch("[^+]+") do
            assert(tonumber(code), "bcimod: Cues must hold codes, as in 769, 770, 774+771")
            table.insert(codes, tonumber(code))
        end
        table.insert(cues, codes)
    end
    return cues
end

function initialize(box)
    -- Settings are read by position. The first is this script.
    local per_class, cues = number_setting(box, 2), parse_cues(box:get_setting(3))
    seconds = {}
    for n, name in ipairs({"baseline", "cross", "beep", "cue", "feedback", "shortest", "longest"}) do
        seconds[name] = number_setting(box, 3 + n)
    end

    math.randomseed(os.time())
    trials = {}
    for _ = 1, per_class do
        for _, codes in ipairs(cues) do
            table.insert(trials, math.random(#trials + 1), codes) -- so any order is as likely
        end
    end
end

function process(box)
    local now = 0
    local function send(codes, duration)
        for _, code in ipairs(codes) do
            box:send_stimulation(1, code, now, 0)
        end
        now = now + duration
    end

    send({EXPERIMENT_START}, MARGIN)
    send({BASELINE_START, BEEP}, seconds.baseline)
    send({BASELINE_STOP, BEEP}, MARGIN)
    for _, codes in ipairs(trials) do
        send({START_OF_TRIAL, CROSS}, seconds.cross)
        send({BEEP}, seconds.beep)
        send(codes, seconds.cue)
        send({FEEDBACK}, seconds.feedback)
        send({END_OF_TRIAL}, seconds.shortest + math.random() * (seconds.longest - seconds.shortest))
    end
    send({END_OF_SESSION}, MARGIN)
    send({EXPERIMENT_STOP}, 0)
end
