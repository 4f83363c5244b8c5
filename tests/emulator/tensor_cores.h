// The instructions of tensor cores, as the PTX manual defines them.
#pragma once
